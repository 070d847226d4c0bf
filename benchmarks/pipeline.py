"""Where the time of a first `dvc repro` goes, beside the release whose `pcgflow` is in $BASELINE.

Usage: python benchmarks/pipeline.py FOLDER default|tiny [baseline|pcgflow]

`default` is the default run on the public corpora, and `tiny` six small trainings on the demo's data. Each release
gets a workspace in FOLDER, unless one is there, such as a fresh clone. A release that was timed there is not run again.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from measuring import commands, measure, seconds
from mlflow import MlflowClient
from ruamel.yaml import YAML

TINY_MODELS = ["pcgnet", "pcgnet_finetuned", "mfcc_cnn_lstm", "psd_cnn", "psd_logistic", "framed_cnn_lstm"]


def create_workspace(pcgflow: list[str], folder: Path, size: str) -> None:
    subprocess.run([*pcgflow, "init", str(folder), *["--demo"] * (size == "tiny")], check=True, stdout=sys.stderr)
    if size == "tiny":
        yaml = YAML()
        params = yaml.load(folder / "params.yaml")
        params["train"]["models"] = {f"abnormal-{n}": {"task": "abnormal", "architecture": n} for n in TINY_MODELS}
        yaml.dump(params, folder / "params.yaml")


def training_spans(folder: Path) -> dict[str, tuple[float, float]]:
    """Return when each training started and ended, as MLflow has it."""
    client = MlflowClient(f"sqlite:///{folder}/mlflow.db")
    return {
        run.info.run_name: (logged.timestamp / 1000 - logged.value, logged.timestamp / 1000)
        for run in client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
        for logged in client.get_metric_history(run.info.run_id, "training_seconds")
    }


def covered_seconds(spans: list[tuple[float, float]]) -> float:
    """Return for how long at least one of the spans lasted."""
    total, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total += max(0, end - max(start, reached))
        reached = max(reached, end)
    return total


def time_first_run(folder: Path) -> dict[str, float]:
    """Return the seconds of each part. A stage lasts until DVC starts the next, so DVC's own work counts in it."""
    starts = [("DVC's start", time.time())]

    def note_stage(line: str) -> None:
        if running := re.match(r"Running stage '([^'@]+)", line):
            starts.append((running[1], time.time()))

    total, peak_gb = measure(["dvc", "repro"], folder, note_stage)
    ends = [start for _, start in starts[1:]] + [starts[0][1] + total]
    lengths = [(stage, end - start) for (stage, start), end in zip(starts, ends, strict=True)]
    trainings = training_spans(folder)
    training = covered_seconds(list(trainings.values()))
    first, *later = (length for stage, length in lengths if stage == "train")
    parts: Counter[str] = Counter()
    for stage, length in lengths:
        parts[stage] += length
    del parts["train"]
    return {
        "whole run": total,
        "while a model trains": training,
        "outside the trainings": total - training,
        **{f"  {stage}": length for stage, length in parts.items()},
        "  first train stage, outside its trainings": first - training,
        "  later train stages": sum(later),
        "median of a later train stage": statistics.median(later),
        "`dvc repro` with nothing to do": seconds(["dvc", "repro"], folder),
        "peak memory in GB": peak_gb,
        **{f"training {name}": end - start for name, (start, end) in sorted(trainings.items())},
    }


def main(root: Path, size: str, *chosen: str) -> None:
    path, results = os.environ["PATH"], {}
    os.environ["PYTHONUNBUFFERED"] = "1"
    for name, pcgflow in commands().items():
        folder, kept = root / name, root / f"{name}.json"
        if not kept.exists() and name in (chosen or [name]):
            os.environ["PATH"] = f"{Path(pcgflow[0]).parent}{os.pathsep}{path}"
            if not folder.exists():
                create_workspace(pcgflow, folder, size)
            kept.write_text(json.dumps(time_first_run(folder)))
        if kept.exists():
            results[name] = json.loads(kept.read_text())
    print(f"{'seconds':48}", *(f"{name:>10}" for name in results))
    for part in next(iter(results.values())):
        print(f"{part:48}", *(f"{result[part]:10.1f}" for result in results.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
