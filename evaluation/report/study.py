"""The part of a report that is about one model on one set of people: the same for a folder and for a workspace."""

import base64
import importlib.metadata
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.evaluation.metrics import as_scored
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.predictions import by_patient
from pcgflow.evaluation.report import curves
from pcgflow.evaluation.report.charts import COLOURS, GREY
from pcgflow.evaluation.report.page import embedded, picture_of
from pcgflow.models.inference.model import Model

_PICTURES = 2
"""Of each kind of mistake."""
_BINS = 20
_PLAYED_SECONDS, _PLAYED_HZ = 20, 8000


def study_section(
    result: Evaluation, rows: pd.DataFrame, model: Model | None, with_audio: bool = False
) -> dict[str, Any]:
    """Return what study.html shows. `rows` are those of the `FolderPredictions` behind `result`."""
    files = dict(zip(rows["id"], rows["file"], strict=True))
    units = {"recordings": as_scored(rows), "people": as_scored(by_patient(rows))}
    pictured: list[dict[str, Any]] = []
    for mistake in result.mistakes:
        if sum(other["label"] == mistake["label"] for other in pictured) < _PICTURES:
            pictured.append({**mistake, "picture": picture_of(model, files[mistake["file"]])})
    of_patient = result.predictions.assign(file=rows["id"].to_numpy()).groupby("patient")["file"]
    played = {suspect["file"] for suspect in result.suspects["recordings"]}
    files_of = {
        suspect["patient"]: of_patient.get_group(suspect["patient"]).tolist() for suspect in result.suspects["patients"]
    }
    played.update(*files_of.values())
    return {
        "result": result,
        "metrics": METRICS,
        "version": importlib.metadata.version("pcgflow"),
        "corpora": model.card.corpora if model else [],
        "roc": embedded(_roc_chart(units)),
        "precision_recall": embedded(_curve_chart(units, curves.precision_recall, "sensitivity", "PPV in this sample")),
        "calibration": embedded(_calibration_chart(units)),
        "spread": embedded(_spread_chart(rows, result.threshold)),
        "mistakes": pictured,
        "files_of": files_of,
        "players": {name: _playable(files[name]) for name in played} if with_audio else {},
    }


def _playable(file: Path) -> str | None:
    """The start of a recording as a data address, at a rate that every browser plays."""
    import soxr

    try:
        samples = read_audio(file).samples[: _PLAYED_SECONDS * RATE_HZ]
    except AudioError:
        return None
    samples = soxr.resample(samples - samples.mean(), RATE_HZ, _PLAYED_HZ)
    content = io.BytesIO()
    soundfile.write(content, 0.9 * samples / max(float(np.abs(samples).max()), 1e-9), _PLAYED_HZ, format="WAV")
    return f"data:audio/wav;base64,{base64.b64encode(content.getvalue()).decode()}"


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
        is_over = table["probability"] >= table["threshold"]
        figure.axes[0].plot(is_over[~table["label"]].mean(), is_over[table["label"]].mean(), "o", color=colour)
    return figure


def _calibration_chart(units: dict[str, pd.DataFrame]) -> Figure:
    figure = _curve_chart(units, curves.calibration, "probability", "share of positives", marker=".")
    figure.axes[0].plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
    return figure


def _spread_chart(rows: pd.DataFrame, threshold: float | None) -> Figure:
    figure, axes = _chart("probability", "recordings")
    edges = np.linspace(0, 1, _BINS + 1).tolist()
    for colour, name, label in zip(COLOURS, ("normal", "positive"), (False, True), strict=False):
        axes.hist(rows["probability"][rows["label"] == label].dropna(), edges, color=colour, alpha=0.6, label=name)
    axes.axvline(threshold or 0.5, linestyle="--", color=GREY, linewidth=1, label="threshold")
    axes.legend(frameon=False)
    return figure
