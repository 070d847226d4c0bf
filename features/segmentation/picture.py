"""A waveform with its four states shaded."""

import io
import math
import textwrap
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pcgflow.common.text import printable
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.features.conditioning import band_pass

STATE_COLOURS = ("#e69f00", "#fbeccb", "#56b4e9", "#e3f1fa")
_ROW_S = 10
_MAX_ROWS = 8
_TITLE_CHARACTERS = 125
_HIGH_PASS_HZ = 25


def draw_waveform(axes: Axes, samples: np.ndarray, spans: np.ndarray, start_s: float, end_s: float) -> None:
    """Draw the sound from `start_s` to `end_s` over its shaded states."""
    first = round(start_s * RATE_HZ)
    shown = samples[first : max(first + 1, round(end_s * RATE_HZ))]
    centred = band_pass(shown - shown.mean(), _HIGH_PASS_HZ, 0, RATE_HZ)  # Chest movement would dwarf the sounds.
    height = 1.3 * float(np.quantile(np.abs(centred), 0.999)) or 1
    visible = spans[(spans[:, 1] > start_s) & (spans[:, 0] < end_s)]
    colours = [STATE_COLOURS[int(state)] for state in visible[:, 2]]
    bars = [(start, end - start) for start, end, _ in visible]
    axes.broken_barh(bars, (-height, 2 * height), facecolors=colours, linewidth=0)
    axes.plot((first + np.arange(len(shown))) / RATE_HZ, centred, color="#1a1a1a", linewidth=0.5)
    axes.set(xlim=(start_s, end_s), ylim=(-height, height), yticks=[])


def add_title_and_legend(figure: Figure, title: str) -> None:
    """Add a title, which may be any user's text, and the legend of the four states."""
    figure.suptitle(textwrap.fill(printable(title), _TITLE_CHARACTERS), x=0.01, ha="left", parse_math=False)
    legend = [Patch(color=colour, label=name) for colour, name in zip(STATE_COLOURS, STATE_NAMES, strict=True)]
    figure.legend(handles=legend, loc="outside lower right", ncols=4, frameon=False)


def render(figure: Figure, form: str = "png", dpi: int = 100) -> bytes:
    """Return the figure as a PNG or SVG file, with the same bytes for the same figure."""
    file = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.hashsalt": "pcgflow", "svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else None)
    return file.getvalue()


def states_figure(samples: np.ndarray, spans: np.ndarray, title: str) -> Figure:
    """Return a figure with ten seconds a row. A long recording gets eight rows spread over its length."""
    seconds = len(samples) / RATE_HZ
    rows = max(1, math.ceil(seconds / _ROW_S - 0.05))
    width_s = seconds / rows
    starts = np.linspace(0, seconds - width_s, min(rows, _MAX_ROWS))
    figure = Figure(figsize=(12, 0.9 + 1.6 * len(starts)), layout="constrained")
    for axes, start in zip(figure.subplots(len(starts), squeeze=False)[:, 0], starts, strict=True):
        draw_waveform(axes, samples, spans, start, start + width_s)
    axes.set_xlabel("seconds")
    add_title_and_legend(figure, title)
    return figure
