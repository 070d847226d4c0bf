"""The part of a report that is about one model on one set of people: the same for a folder and for a workspace."""

import importlib.metadata
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgflow.common.forked_map import forked_jobs
from pcgflow.corpora.recordings_table import name_patients
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import negative_name
from pcgflow.evaluation.metrics import as_scored, score
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.own.review import word_verdicts
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.evaluation.report import curves
from pcgflow.evaluation.report.charts import COLOURS, GREY
from pcgflow.evaluation.report.page import embed_charts, picture_of
from pcgflow.evaluation.report.players import players
from pcgflow.models.inference.model import Model

_PICTURES = 2
"""Of each kind of mistake."""
_BINS = 20


def study_section(
    result: Evaluation, predicted: FolderPredictions, model: Model | None, audio_share: float = 0
) -> dict[str, Any]:
    """Return what study.html shows. `predicted` is what `result` was made from.

    `audio_share` is this section's share of the audio that a report may hold.
    """
    rows, reviewed = predicted.rows, predicted.open_to_review
    by_name = reviewed.assign(patient=name_patients, verdict=word_verdicts(reviewed, result.task)).set_index(
        "id", drop=False
    )
    units = {"recordings": as_scored(rows)} | (
        {"people": as_scored(predict_patients(rows))} if result.people_known else {}
    )
    pictured: list[dict[str, Any]] = []
    drawings = []
    for mistake in result.mistakes:
        if sum(other["label"] == mistake["label"] for other in pictured) < _PICTURES:
            file, threshold = by_name.loc[mistake["file"], ["file", "threshold"]]
            decided = model and replace(model, card=model.card.model_copy(update={"threshold": threshold}))
            pictured.append({**mistake, "threshold": threshold})
            drawings.append(partial(picture_of, decided, file))
    charts: dict[str, Callable[[], Figure]] = {
        "roc": partial(_roc_chart, units),
        "precision_recall": partial(_curve_chart, units, curves.precision_recall, "sensitivity", "PPV in this sample"),
        "calibration": partial(_calibration_chart, units),
        "spread": partial(_spread_chart, rows, result.threshold),
    }
    suspects = _suspects(result, by_name[~by_name["unsure"]])
    files = {row["id"]: row["file"] for _, recordings in suspects for row in recordings}
    return {
        "result": result,
        "metrics": METRICS,
        "version": importlib.metadata.version("pcgflow"),
        "corpora": model.card.corpora if model else [],
        **embed_charts(charts),
        "mistakes": [
            each | {"picture": picture} for each, picture in zip(pictured, forked_jobs(drawings), strict=True)
        ],
        "negative": negative_name(result.task),
        "suspects": suspects,
        "reviewed": len(reviewed),
        "reviewed_unsure": int(reviewed["unsure"].sum()),
        "has_locked": is_locked(rows).any(),
        "all_locked": is_locked(rows).all(),
        "in_folds": "predicted_in_fold" in rows and rows["predicted_in_fold"].notna().any(),
        "model_threshold": rows["model_threshold"].iloc[0],
        "players": players(files, audio_share) if audio_share else {},
    }


def _suspects(result: Evaluation, by_name: pd.DataFrame) -> list[tuple[dict[str, Any] | None, list[dict[str, Any]]]]:
    """Each suspect person with their judged recordings, and then the suspect recordings of other people."""
    people = result.suspects["patients"]
    others = [
        row["file"]
        for row in result.suspects["recordings"]
        if row["patient"] not in {each["patient"] for each in people}
    ]
    of_people = [(person, by_name[by_name["patient"] == person["patient"]].to_dict("records")) for person in people]
    return [*of_people, *([(None, by_name.loc[others].to_dict("records"))] if others else [])]


def _chart(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _curve_chart(units: dict[str, pd.DataFrame], curve: Any, xlabel: str, ylabel: str, **style: Any) -> Figure:
    figure, axes = _chart(xlabel, ylabel)
    for colour, (unit, table) in zip(COLOURS, units.items(), strict=False):
        axes.plot(*curve(table), color=colour, label=unit, **style)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes.legend(loc="best", frameon=False)
    return figure


def _roc_chart(units: dict[str, pd.DataFrame]) -> Figure:
    figure = _curve_chart(units, curves.roc, "1 - specificity", "sensitivity")
    figure.axes[0].plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
    for colour, table in zip(COLOURS, units.values(), strict=False):
        metrics = score(table)
        figure.axes[0].plot(1 - metrics["specificity"], metrics["sensitivity"], "o", color=colour)
    return figure


def _calibration_chart(units: dict[str, pd.DataFrame]) -> Figure:
    figure = _curve_chart(units, curves.calibration, "probability", "share of positives", marker=".")
    figure.axes[0].plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
    return figure


def _spread_chart(rows: pd.DataFrame, threshold: float | None) -> Figure:
    figure, axes = _chart("probability", "recordings")
    edges = np.linspace(0, 1, _BINS + 1).tolist()
    for colour, name, label in zip(COLOURS, ("negative", "positive"), (False, True), strict=False):
        axes.hist(rows["probability"][rows["label"] == label].dropna(), edges, color=colour, alpha=0.6, label=name)
    axes.axvline(threshold or 0.5, linestyle="--", color=GREY, linewidth=1, label="threshold")
    axes.legend(frameon=False)
    return figure
