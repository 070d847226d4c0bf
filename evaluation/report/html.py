"""report.html: one page without scripts, which needs no other file."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import negative_name
from pcgflow.evaluation.leaderboard import Entry
from pcgflow.evaluation.report import charts
from pcgflow.evaluation.report.page import embed_charts, write_page
from pcgflow.evaluation.roles import SCOPES


def write_html(
    target: Path,
    entries: Sequence[Entry],
    board: pd.DataFrame,
    sources: pd.DataFrame,
    studies: Mapping[str, dict[str, Any] | None],
) -> None:
    """Write the report. `studies` has, for each task, the section about its best model."""
    tasks = []
    for task, of_task in board.groupby("task"):
        by_name = {entry.architecture: entry for entry in entries if entry.task == task}
        ranked = [by_name[name] for name in of_task["architecture"].unique()]
        tested = sources[(sources["task"] == task) & (sources["split"] == "test")]
        tasks.append(_task(ranked, of_task, tested) | {"study": studies.get(str(task))})
    write_page(target, "template.html", tasks=tasks, simulated=board["simulated"].any(), shown=charts.SHOWN)


def _task(ranked: list[Entry], board: pd.DataFrame, sources: pd.DataFrame) -> dict[str, Any]:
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
    everyone = ranked[-1].predictions  # The baseline has seen nobody.
    locked = set(everyone["group"][is_locked(everyone)])
    drawn = {"roc": charts.roc_chart, "calibration": charts.calibration_chart, "unsure": charts.unsure_chart}
    if any(entry.history for entry in ranked):
        drawn = {"training": charts.training_chart, **drawn}
    return {
        "key": ranked[0].task,
        "name": ranked[0].about.get("label", ranked[0].task),
        "negative": negative_name(ranked[0].about.get("label", ranked[0].task)),
        "models": models,
        "scopes": {scope: words for scope, words in SCOPES.items() if board[f"{scope}_people"].any()},
        "in_folds": (everyone["split"] == "folds").any(),
        "has_locked": bool(locked),
        "lost": {each.architecture: sorted(locked - set(each.predictions["group"])) for each in ranked},
        "training": None,
        **embed_charts({name: partial(chart, ranked) for name, chart in drawn.items()}),
    }


def _confusion(predictions: pd.DataFrame) -> list[list[int]]:
    """Counts by the truth, then by the answer, each with normal first."""
    labels, predicted = predictions["label"], predictions["predicted"]
    both = (False, True)
    return [[int(((labels == truth) & (predicted == said)).sum()) for said in both] for truth in both]
