"""The page of `pcgflow evaluate --report`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgflow.evaluation.metrics import as_scored
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.predictions import by_patient
from pcgflow.evaluation.report.charts import COLOURS, GREY
from pcgflow.evaluation.report.curves import roc
from pcgflow.evaluation.report.page import embedded, picture_of, write_page
from pcgflow.models.inference.model import Model

_PICTURES = 2
"""Of each kind of mistake."""
_BINS = 20


def write_report(target: Path, folder: Path, result: Evaluation, rows: pd.DataFrame, model: Model) -> None:
    """Write the page of `result`, whose predictions are the `rows` of a `FolderPredictions`."""
    threshold = model.card.threshold
    files = dict(zip(rows["id"], rows["file"], strict=True))
    mistakes: list[dict[str, object]] = []
    for mistake in result.mistakes:
        is_shown = sum(other["label"] == mistake["label"] for other in mistakes) < _PICTURES
        mistakes.append({**mistake, "picture": picture_of(model, files[mistake["file"]]) if is_shown else None})
    write_page(
        target,
        "folder.html",
        result=result,
        folder=folder.resolve().name,
        figures=METRICS,
        threshold=threshold,
        simulated=model.card.simulated,
        roc=embedded(_roc_chart(rows)),
        spread=embedded(_spread_chart(rows, threshold)),
        mistakes=mistakes,
    )


def _chart(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _roc_chart(rows: pd.DataFrame) -> Figure:
    figure, axes = _chart("1 - specificity", "sensitivity")
    axes.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
    units = {"recordings": rows, "patients": by_patient(rows)}
    for colour, (unit, predictions) in zip(COLOURS, units.items(), strict=False):
        table = as_scored(predictions)
        axes.plot(*roc(table), color=colour, label=unit)
        is_over = table["probability"] >= table["threshold"]
        axes.plot(is_over[~table["label"]].mean(), is_over[table["label"]].mean(), "o", color=colour)
    axes.legend(loc="lower right", frameon=False)
    return figure


def _spread_chart(rows: pd.DataFrame, threshold: float) -> Figure:
    figure, axes = _chart("probability", "recordings")
    edges = np.linspace(0, 1, _BINS + 1).tolist()
    for colour, name, label in zip(COLOURS, ("normal", "positive"), (False, True), strict=False):
        axes.hist(rows["probability"][rows["label"] == label].dropna(), edges, color=colour, alpha=0.6, label=name)
    axes.axvline(threshold, linestyle="--", color=GREY, linewidth=1, label="threshold")
    axes.legend(frameon=False)
    return figure
