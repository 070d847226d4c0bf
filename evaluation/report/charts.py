"""The charts of the report. `entries` are those of one task, best first."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from pcgflow.evaluation.board_file import BASELINE
from pcgflow.evaluation.leaderboard import Entry
from pcgflow.evaluation.report import curves

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
SHOWN = len(COLOURS)
"""How many of the best entries a chart compares."""
GREY = "#777777"
_MIN_ERROR_AXIS_TOP = 0.06
_PANELS_PER_ROW = 5


def _chart(
    entries: Sequence[Entry], curve: Callable[[Entry], curves.Curve], xlabel: str, ylabel: str, **style: Any
) -> Axes:
    """Return axes with a line for each of the best entries but the baseline. The very best is bold."""
    axes = Figure(figsize=(4.2, 4), layout="constrained").subplots()
    for rank, entry in enumerate(entries[:SHOWN]):
        if entry.architecture != BASELINE:
            width = 2.2 if rank == 0 else 1
            axes.plot(*curve(entry), color=COLOURS[rank], linewidth=width, label=entry.architecture, **style)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _with_legend(axes: Axes, place: Literal["best", "lower right"]) -> Figure:
    axes.legend(loc=place, frameon=False, fontsize=9)
    return axes.figure  # type: ignore[return-value]


def roc_chart(entries: Sequence[Entry]) -> Figure:
    """Return the ROC curves of the best entries, and dashed that of the last entry."""
    axes = _chart(entries, lambda entry: curves.roc(entry.tested), "1 - specificity", "sensitivity")
    axes.plot(*curves.roc(entries[-1].tested), "--", color=GREY, linewidth=1, label=entries[-1].architecture)
    return _with_legend(axes, "lower right")


def calibration_chart(entries: Sequence[Entry]) -> Figure:
    """Return the best entries' calibration curves, beside the diagonal of a calibrated model."""
    axes = _chart(
        entries, lambda entry: curves.calibration(entry.answered), "probability", "share of positives", marker="."
    )
    axes.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1, label="calibrated")
    return _with_legend(axes, "best")


def unsure_chart(entries: Sequence[Entry]) -> Figure:
    """Return how the best entries' error falls as more recordings are called unsure."""

    def curve(entry: Entry) -> curves.Curve:
        return curves.error_by_unsure_share(entry.answered, entry.about["threshold"])

    axes = _chart(entries, curve, "share called unsure", "error on the rest (1 - MAcc)")
    axes.set_ylim(0, max(_MIN_ERROR_AXIS_TOP, axes.get_ylim()[1]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _with_legend(axes, "best")


def training_chart(entries: Sequence[Entry]) -> Figure:
    """Return a panel of losses for each entry that has a training curve."""
    trained = [entry for entry in entries if entry.history]
    rows = math.ceil(len(trained) / _PANELS_PER_ROW)
    figure = Figure(figsize=(12.6, 0.4 + 2.2 * rows), layout="constrained")
    for place, entry in enumerate(trained, 1):
        history = pd.DataFrame(entry.history)
        axes = figure.add_subplot(rows, _PANELS_PER_ROW, place)
        axes.plot(history["examples"], history["train_loss"], ".-", color=GREY, label="training loss")
        axes.plot(history["examples"], history["val_loss"], ".-", color=COLOURS[0], label="validation loss")
        axes.set_title(entry.architecture, fontsize=10)
        axes.set(xlim=(0, None), ylim=(0, None), xlabel="examples")
        axes.xaxis.set(major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(3))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return figure
