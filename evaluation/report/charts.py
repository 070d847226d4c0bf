"""The charts of the report. `entries` are those of one task, best first."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from pcgflow.evaluation.leaderboard import BASELINE, Entry
from pcgflow.evaluation.report import curves

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
SHOWN = len(_COLOURS)
_GREY = "#777777"


def _chart(entries: Sequence[Entry], curve: Callable[[Entry], curves.Curve], x: str, y: str, **style: str) -> Axes:
    axes = Figure(figsize=(4.2, 4), layout="constrained").subplots()
    for rank, (entry, colour) in enumerate(zip(entries, _COLOURS, strict=False)):
        if entry.architecture != BASELINE:
            axes.plot(*curve(entry), color=colour, linewidth=1 if rank else 2.2, label=entry.architecture, **style)  # type: ignore[arg-type]
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _finished(axes: Axes, legend: Literal["best", "lower right"]) -> Figure:
    axes.legend(loc=legend, frameon=False, fontsize=9)
    return axes.figure  # type: ignore[return-value]


def roc_chart(entries: Sequence[Entry]) -> Figure:
    axes = _chart(entries, lambda entry: curves.roc(entry.tested), "1 - specificity", "sensitivity")
    axes.plot(*curves.roc(entries[-1].tested), "--", color=_GREY, linewidth=1, label=entries[-1].architecture)
    return _finished(axes, "lower right")


def calibration_chart(entries: Sequence[Entry]) -> Figure:
    axes = _chart(
        entries, lambda entry: curves.calibration(entry.tested), "probability", "share of the ill", marker="."
    )
    axes.plot([0, 1], [0, 1], "--", color=_GREY, linewidth=1, label="calibrated")
    return _finished(axes, "best")


def unsure_chart(entries: Sequence[Entry]) -> Figure:
    def curve(entry: Entry) -> curves.Curve:
        return curves.error_by_unsure_share(entry.tested, entry.about["threshold"])

    axes = _chart(entries, curve, "share called unsure", "error on the rest (1 - MAcc)")
    axes.set_ylim(0, max(0.06, axes.get_ylim()[1]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _finished(axes, "best")


def training_chart(entries: Sequence[Entry]) -> Figure:
    """Of those that have a curve."""
    trained = [entry for entry in entries if entry.history]
    rows = math.ceil(len(trained) / 5)
    figure = Figure(figsize=(12.6, 0.4 + 2.2 * rows), layout="constrained")
    for place, entry in enumerate(trained, 1):
        axes, history = figure.add_subplot(rows, 5, place), pd.DataFrame(entry.history)
        axes.plot(history["examples"], history["train_loss"], ".-", color=_GREY, label="training loss")
        axes.plot(history["examples"], history["val_loss"], ".-", color=_COLOURS[0], label="validation loss")
        axes.set_title(entry.architecture, fontsize=10)
        axes.set(xlim=(0, None), ylim=(0, None), xlabel="examples")
        axes.xaxis.set(major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(3))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return figure
