"""A team that adds simulated patients over ten rounds: each round's champion, on people whom no model has seen.

The clinic has a dull, noisy stethoscope, and its positives have faint murmurs or a gallop.
Usage: python benchmarks/rounds.py FOLDER, which becomes the workspace.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, Stethoscope, simulate
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.init import change_params, create_workspace
from pcgflow.workspace.paths import Workspace

ROUNDS = 10
PEOPLE_A_ROUND = 8
STRANGERS = range(10_000, 10_200)
STETHOSCOPE = Stethoscope(low_hz=15, high_hz=220, noise_level=0.08)
EXAMPLES = 4000


def write_people(folder: Path, numbers: range) -> pd.DataFrame:
    """Write two recordings of each person, of whom every other one is positive, and return their rows."""
    rows = []
    for person in numbers:
        rng = np.random.default_rng(person)
        ill = person % 2 == 0
        finding = rng.choice(["systolic", "diastolic", "gallop"]) if ill else None
        heart = Heart(
            rate_bpm=rng.uniform(55, 100),
            murmur=None if finding == "gallop" else finding,
            murmur_level=rng.uniform(0.03, 0.2),
            third_sound=finding == "gallop",
            pitch_hz=rng.uniform(40, 62),
        )
        for take in range(2):
            file = folder / ("abnormal" if ill else "normal") / str(person) / f"{take}.wav"
            file.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(file, simulate(10, heart, STETHOSCOPE, 2 * person + take)[0], RATE_HZ)
            rows.append(
                {
                    "id": f"{person}-{take}",
                    "group": person,
                    "label": ill,
                    "path": file,
                    "audio_digest": f"{person}-{take}",
                }
            )
    return pd.DataFrame(rows).assign(corpus="own", source="own", split="test", poor_quality=False)


def main(folder: Path) -> None:
    prepare_environment()
    from pcgflow.registry.versions import Registry

    create_workspace(folder, demo=False)
    with change_params(folder) as params:
        params["corpora"]["use"] = ["own"]
        params["train"]["models"] = {
            f"abnormal-{name}": {"task": "abnormal", "architecture": name}
            for name in ("pcgnet_finetuned", "psd_logistic")
        }
        params["architectures"]["pcgnet_finetuned"]["budgets"]["cpu"] = {"examples": EXAMPLES, "checks": 1}
    strangers = write_people(folder / "strangers", STRANGERS)

    print("| round | people | champion | AUROC | MAcc |\n|---|---|---|---|---|")
    for number in range(1, ROUNDS + 1):
        people = number * PEOPLE_A_ROUND
        write_people(folder / "data/own", range(people - PEOPLE_A_ROUND, people))
        subprocess.run([sys.executable, "-m", "pcgflow", "run"], cwd=folder, stdout=sys.stderr, check=True)
        registry = Registry(Workspace.at(folder))
        champion = registry.resolve("abnormal", "champion")
        with registry.files(champion) as files:
            found = score(
                model_predictions(files / "model", strangers, ScreeningCache(folder, folder / "strangers-scored"))
            )
        kind = "shipped" if champion.flag("shipped") else champion.tags["architecture"]
        figures = f"{found['auroc']:.3f} | {found['macc']:.3f}"
        print(f"| {number} | {people} | version {champion.number}, {kind} | {figures} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
