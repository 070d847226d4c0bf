"""report.html: one page without scripts, which needs no other file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.evaluation.leaderboard import Entry
from pcgflow.evaluation.report import charts
from pcgflow.evaluation.report.page import embedded, picture_of, write_page
from pcgflow.evaluation.roles import SCOPES
from pcgflow.models.inference.model import Model

_MISTAKES = 2
"""Of each kind, each of another group."""


def write_html(
    target: Path, entries: Sequence[Entry], board: pd.DataFrame, sources: pd.DataFrame, audio: pd.Series
) -> None:
    """Write the report. `audio` gives the file of each recording's ID."""
    tasks = []
    for task, own in board.groupby("task"):
        by_name = {entry.architecture: entry for entry in entries if entry.task == task}
        ranked = [by_name[name] for name in own["architecture"].unique()]
        tasks.append(_task(ranked, own, sources[(sources["task"] == task) & (sources["split"] == "test")], audio))
    write_page(target, "template.html", tasks=tasks, simulated=board["simulated"].any(), shown=charts.SHOWN)


def _task(ranked: list[Entry], board: pd.DataFrame, sources: pd.DataFrame, audio: pd.Series) -> dict[str, Any]:
    test, val = (board[board["split"] == split].set_index("architecture") for split in ("test", "val"))
    models = [
        {
            **test.loc[entry.architecture],
            "name": entry.architecture,
            "val": val.loc[entry.architecture].to_dict(),
            "sources": sources[sources["architecture"] == entry.architecture].to_dict("records"),
            "confusion": _confusion(entry.tested),
        }
        for entry in ranked
    ]
    return {
        "key": ranked[0].task,
        "name": ranked[0].about.get("label", ranked[0].task),
        "models": models,
        "scopes": {scope: words for scope, words in SCOPES.items() if board[f"{scope}_people"].any()},
        "in_folds": (ranked[-1].predictions["split"] == "folds").any(),
        "roc": embedded(charts.roc_chart(ranked)),
        "calibration": embedded(charts.calibration_chart(ranked)),
        "unsure": embedded(charts.unsure_chart(ranked)),
        "training": embedded(charts.training_chart(ranked)) if any(entry.history for entry in ranked) else None,
        "mistakes": _mistakes(ranked[0], audio),
    }


def _confusion(predictions: pd.DataFrame) -> list[list[int]]:
    """Counts by the truth, then by the answer, each with normal first."""
    labels, predicted = predictions["label"], predictions["predicted"]
    both = (False, True)
    return [[int(((labels == truth) & (predicted == said)).sum()) for said in both] for truth in both]


def _mistakes(entry: Entry, audio: pd.Series) -> list[dict[str, Any]]:
    wrong = entry.answered.query("label != predicted").sort_values(["probability", "id"])
    kinds = (wrong[wrong["label"]], wrong[~wrong["label"]][::-1])
    worst = pd.concat([kind.drop_duplicates("group")[:_MISTAKES] for kind in kinds]).to_dict("records")
    model = Model.load(entry.folder) if worst and entry.folder else None
    for row in worst:
        row["picture"] = picture_of(model, audio[row["id"]])
    return worst
