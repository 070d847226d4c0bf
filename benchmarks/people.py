"""AUROC per person of four valve diagnoses, out of fold, from `adapt` and from the recipes of `init --own`.

The folds follow from people's names and a seed, so another release in $BASELINE gets the same ones.
Usage: [BASELINE=other/bin/pcgflow] python benchmarks/people.py ADULTS adapt=5 pcgnet_linear=5 pcgnet_finetuned=3, with
the number of draws for each. ADULTS has BMD-HS's train.csv and its folder train.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import commands
from sklearn.metrics import roc_auc_score

from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.models.inference.patients import patient_probability

TASKS = ["AS", "AR", "MR", "MS"]
SITES = ["AV", "PV", "TV", "MV"]
Predictions = Iterator[tuple[str, pd.DataFrame]]
"""The way of training, and rows with `task`, `patient`, `site`, `label`, `probability` and `site_correlation`."""


def write_clinic(folder: Path, adults: Path, draw: int, is_site_missing: bool = False) -> Path:
    """The draw is part of each person's name. With `is_site_missing`, each lacks a random site."""
    people = pd.read_csv(adults / "train.csv")
    rows = people.drop(columns="N").melt(["patient_id", *TASKS], value_name="file")
    rows = rows.assign(file=rows["file"] + ".wav", patient=f"{draw}-" + rows["patient_id"])
    rows = rows.assign(site=[chest_site(None, name) for name in rows["file"]])
    missing = pd.Series(np.random.default_rng(draw).choice(SITES, len(people)), people["patient_id"])
    is_kept = (rows["site"] != rows["patient_id"].map(missing)) | (not is_site_missing)
    rows = rows[is_kept & rows["file"].map(lambda name: (adults / "train" / name).exists())]
    folder.mkdir()
    for name in rows["file"]:
        (folder / name).write_bytes((adults / "train" / name).read_bytes())
    rows[["file", "patient", "site", *TASKS]].to_csv(folder / "labels.csv", index=False)
    return folder


def call(command: list[str], *arguments: object, folder: Path) -> None:
    """A pcgflow's stages start the first one on the PATH."""
    variables = os.environ | {"PATH": f"{Path(command[0]).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([*command, *map(str, arguments)], cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def adapted(command: list[str], adults: Path, scratch: Path, draws: int) -> Predictions:
    def predictions(*arguments: object) -> pd.DataFrame:
        call(command, *arguments, "--tasks", ",".join(TASKS), "--predictions", "rows.csv", folder=scratch)
        rows = pd.read_csv(scratch / "rows.csv")
        return rows.assign(label=rows["truth"] == rows["task"], site_correlation=None)

    for draw in range(draws):
        for way, is_site_missing in (("adapt", False), ("adapt, a site missing in training too", True)):
            clinic = write_clinic(scratch / f"{draw}-{is_site_missing}", adults, draw, is_site_missing)
            model = scratch / f"{clinic.name}-model"
            rows = predictions("adapt", clinic, "--out", model)
            cards = {task: json.loads((model / task / "model.json").read_bytes()) for task in TASKS}
            yield way, rows.assign(site_correlation=[cards[task].get("site_correlation") for task in rows["task"]])
    yield "shipped", predictions("evaluate", scratch / "0-False")


def trained(command: list[str], adults: Path, scratch: Path, recipe: str, draws: range) -> Predictions:
    workspace, python = scratch / "workspace", [str(Path(command[0]).with_name("python"))]
    if not workspace.exists():
        clinic = write_clinic(scratch / "clinic", adults, 0)
        call(command, "init", workspace, "--own", clinic, "--tasks", ",".join(TASKS), folder=scratch)
        call(python, "-m", "dvc", "repro", "featurize", folder=workspace)
    for draw in draws:
        out = scratch / f"{recipe}-{draw}.csv"
        call(
            python, Path(__file__).resolve().with_name("people_folds.py"), workspace, recipe, draw, out, folder=scratch
        )
        yield recipe, pd.read_csv(out)


def per_person(rows: pd.DataFrame) -> float:
    """A person's recordings are put together as their model's are."""
    people, correlation = [theirs for _, theirs in rows.groupby("patient")], rows["site_correlation"].iloc[0]
    scores = [patient_probability(list(each["probability"]), list(each["site"]), correlation) for each in people]
    return float(roc_auc_score([each["label"].any() for each in people], scores))


def tabulate(predictions: Predictions) -> str:
    """`a site missing` leaves each site in turn out of the prediction."""
    table = pd.DataFrame(
        {
            "way": way,
            "task": task,
            "per person": per_person(rows),
            "a site missing": np.mean([per_person(rows[rows["site"] != site]) for site in SITES]),
            "per recording": roc_auc_score(rows["label"], rows["probability"]),
        }
        for way, of_tasks in predictions
        for task, rows in of_tasks.dropna(subset="probability").groupby("task")
    )
    by_task = table.pivot_table("per person", "way", "task")[TASKS]
    return by_task.join(table.drop(columns="task").groupby("way").mean()).round(3).to_string()


def main(adults: Path, draws: dict[str, str]) -> None:
    for name, command in commands().items():
        with tempfile.TemporaryDirectory() as scratch:
            for way, count in draws.items():
                given = command, adults, Path(scratch)
                predictions = adapted(*given, int(count)) if way == "adapt" else trained(*given, way, range(int(count)))
                print(f"{name}, {count} draws\n{tabulate(predictions)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), dict(argument.split("=") for argument in sys.argv[2:]))
