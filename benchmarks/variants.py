"""How much of the papers' failure on an external source is their training, and how much their networks.

Three networks train on `abnormal` in four ways, as variants in params.yaml. Each step adds to the one before.
Augmentation needs log-mel frames, so that step also changes the front end to pcgnet's. All get the same examples.
Usage: python benchmarks/variants.py WORKSPACE, a new one with `circor` in corpora.use. It rewrites `train.models`.
"""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from ruamel.yaml import YAML

from pcgflow.evaluation.metrics import score
from pcgflow.workspace.environment import prepare_environment

NETWORKS = ("psd_cnn", "mfcc_cnn_lstm", "spectrogram_cnn")
STEPS = {
    "published": {"budgets": {"cpu": {"examples": 60_000, "checks": 4}}},
    "by_source": {"balance": "sources"},
    "murmurs": {"borrow_murmurs": True},
    "augmented": {
        "stores": ["pcgnet_mel"],
        "cut": {"seconds": 6, "hop_seconds": 4, "remainder_seconds": 3, "random_start": True, "pad": "repeat"},
        "augment": {"seconds": 5.9, "stretch": 1.5, "stethoscopes": True, "noise": True, "bells": 0.25},
    },
}


def add_variants(file: Path) -> None:
    yaml = YAML()
    params, names = yaml.load(file), []
    for network in NETWORKS:
        like = network
        for step, changes in STEPS.items():
            names.append(f"{network}_{step}")
            params["architectures"][names[-1]], like = {"like": like, **changes}, names[-1]
    params["train"]["models"] = {f"abnormal-{name}": {"task": "abnormal", "architecture": name} for name in names}
    yaml.dump(params, file)


def main(folder: Path) -> None:
    prepare_environment()
    add_variants(folder / "params.yaml")
    subprocess.run(["dvc", "repro", "evaluate"], cwd=folder, check=True, stdout=sys.stderr)
    print(f"| network | {' | '.join(STEPS)} |")
    for network in NETWORKS:
        tables = (pd.read_csv(folder / f"reports/predictions/abnormal-{network}_{step}.csv") for step in STEPS)
        scores = (score(table[table["scope"] == "unheard"], 300) for table in tables)
        cells = ("{auroc:.2f} ({auroc_low:.2f}-{auroc_high:.2f})".format(**found) for found in scores)
        print(f"| `{network}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
