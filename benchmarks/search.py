"""How long a search of 20 trials takes, beside the time of its trainings shared among the cores.

The `train` stage is timed whole, with DVC, Prefect and MLflow, after the stages before it have run. Its trainings are
the trials and that of the best setting. Usage: python benchmarks/search.py FOLDER TASK, with own recordings.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from pcgflow.common.resources import cores
from pcgflow.registry.store import open_store
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.init import change_params
from pcgflow.workspace.paths import Workspace

RECIPE = {
    "like": "spectrogram_cnn",
    "budgets": {"few": {"examples": 3000, "checks": 3}},
    "search": {
        "trials": 20,
        "space": {"learning_rate": {"low": 0.0001, "high": 0.01, "log": True}, "batch_size": [32, 64, 128]},
    },
}


def main(folder: Path, task: str, lab: Path) -> None:
    prepare_environment()
    subprocess.run(["pcgflow", "init", lab, "--own", folder, "--task", task], check=True, stdout=sys.stderr)
    name = f"{task}-searched"
    with change_params(lab) as params:
        params["architectures"]["searched"] = RECIPE
        params["train"]["models"] = {name: {"task": task, "architecture": "searched"}}
    began = {}
    with subprocess.Popen(["dvc", "repro", "evaluate"], cwd=lab, stdout=subprocess.PIPE, text=True) as dvc:
        for line in dvc.stdout:
            if line.startswith("Running stage"):
                began[line.split("'")[1]] = time.perf_counter()
    if dvc.returncode:
        sys.exit("the run failed")
    stage = began["evaluate"] - began[f"train@{name}"]
    client, experiment = open_store(Workspace.at(lab))
    trainings = sum(run.data.metrics.get("training_seconds", 0) for run in client.search_runs([experiment]))
    states = pd.read_csv(lab / f"reports/search/{name}.csv")["state"].value_counts().to_dict()
    print(f"the stage: {stage:.1f} s; its trainings: {trainings:.1f} s on {cores()} cores; trials: {states}")
    print(f"ratio: {stage / (trainings / cores()):.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(scratch) / "lab")
