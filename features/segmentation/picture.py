"""A waveform with its four states shaded."""

import math
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pcgflow.corpora.audio import RATE_HZ
from pcgflow.corpora.corpus import STATE_NAMES
from pcgflow.corpora.storage import replacing
from pcgflow.corpora.text import printable
from pcgflow.features.conditioning import band_pass

_COLOURS = ("#e69f00", "#fbeccb", "#56b4e9", "#e3f1fa")
_ROW_S, _MOST_ROWS = 10, 8


def draw_states(samples: np.ndarray, spans: np.ndarray, title: str, target: Path) -> None:
    """Ten seconds a row; of a long recording, eight rows spread over its length."""
    seconds = len(samples) / RATE_HZ
    rows = math.ceil(seconds / _ROW_S - 0.05) or 1
    width_s = seconds / rows
    starts = np.linspace(0, seconds - width_s, min(rows, _MOST_ROWS))
    centred = band_pass(samples - samples.mean(), 25, 0, RATE_HZ)  # Chest movement would dwarf the sounds.
    height = 1.3 * float(np.quantile(np.abs(centred), 0.999)) or 1
    figure = Figure(figsize=(12, 0.9 + 1.6 * len(starts)), layout="constrained")
    for axes, start in zip(figure.subplots(len(starts), squeeze=False)[:, 0], starts, strict=True):
        shown = np.arange(round(start * RATE_HZ), min(len(samples), round((start + width_s) * RATE_HZ)))
        for begin, end, state in spans[(spans[:, 1] > start) & (spans[:, 0] < start + width_s)]:
            axes.axvspan(begin, end, color=_COLOURS[int(state)], linewidth=0)
        axes.plot(shown / RATE_HZ, centred[shown], color="#1a1a1a", linewidth=0.5)
        axes.set(xlim=(start, start + width_s), ylim=(-height, height), yticks=[])
    axes.set_xlabel("seconds")
    figure.suptitle(printable(title), x=0.01, ha="left", parse_math=False)
    legend = [Patch(color=colour, label=name) for colour, name in zip(_COLOURS, STATE_NAMES, strict=True)]
    figure.legend(handles=legend, loc="outside lower right", ncols=4, frameon=False)
    with replacing(target) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(draft, format="png", dpi=100)
