"""A prediction as a picture: waveform and states, spectrogram, and the probability over time."""

from dataclasses import replace

import librosa
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.features import spectra
from pcgflow.features.conditioning import first_sound_s
from pcgflow.features.median_beat import beat_outline
from pcgflow.features.segmentation.picture import STATE_COLOURS, add_title_and_legend, draw_waveform
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.result import PAUSES_OF_TIMING
from pcgflow.models.inference.screening import Analysis

_DETAIL_S = 15
_POINTS = 30
_WINDOW, _HOP, _FFT = 100, 10, 256
_RANGE_DB = 55
_POSITIVE = "#b3261e"


def probability_over_time(model: Model, samples: np.ndarray, site: str = "") -> np.ndarray:
    """Return rows of start, end (seconds) and probability for the model's windows, closer together than usual."""
    plan = model.card.plan
    seconds = len(samples) / RATE_HZ
    hop = min(plan.recipe.cut.hop, max(0.25, seconds / _POINTS))
    cut = plan.recipe.cut.model_copy(update={"hop_seconds": hop, "remainder_seconds": None})
    plan = plan.model_copy(update={"recipe": plan.recipe.model_copy(update={"cut": cut})})
    dense = replace(model, card=model.card.model_copy(update={"plan": plan}))
    examples = dense.examples(samples)
    starts = examples.start_s + first_sound_s(samples)
    ends = np.minimum(starts + examples.length_s, seconds)
    return np.stack([starts, ends, dense.score(examples, site=site).chunks[0]], axis=1)


def prediction_figure(
    model: Model | None, analysis: Analysis, title: str, timing: str | None = None, site: str = ""
) -> Figure:
    """Draw a recording with its states, and with a model its probabilities. What is not judged is hatched.

    Of a long recording, only the stretch with the highest probability is shown in detail.
    """
    samples, spans, unusable = analysis.samples, analysis.beats.spans, analysis.unusable_spans()
    seconds = len(samples) / RATE_HZ
    windows = probability_over_time(model, samples, site) if model else np.array([[0, seconds, np.nan]])
    middles = windows[:, :2].mean(axis=1, keepdims=True)
    is_judged = ~((unusable[:, 0] < middles) & (middles < unusable[:, 1])).any(axis=1)
    windows = windows[is_judged] if is_judged.any() else windows
    width = seconds if seconds < 1.4 * _DETAIL_S else _DETAIL_S
    start = float(np.clip(windows[windows[:, 2].argmax(), :2].mean() - width / 2, 0, seconds - width))
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("ww;ss;cb", width_ratios=[3, 1])
    waveform, spectrogram, chances, beat = (panels[name] for name in "wscb")
    _draw_median_beat(beat, analysis, timing)
    draw_waveform(waveform, samples, spans, start, start + width)
    _draw_spectrogram(spectrogram, samples, start, start + width)
    for axes in (waveform, chances):
        for first_s, last_s in unusable:
            axes.axvspan(first_s, last_s, facecolor="#00000018", edgecolor="#999999", hatch="//", linewidth=0)
    if width < seconds:
        chances.axvspan(start, start + width, color="#eeeeee", label="shown above")
    if model:
        middles = windows[:, :2].mean(axis=1)
        chances.hlines(windows[:, 2], windows[:, 0], windows[:, 1], color=_POSITIVE, alpha=0.15)
        chances.plot(middles, windows[:, 2], ".-", color=_POSITIVE, label="each window")
        chances.axhline(model.card.threshold, color="#555555", linestyle="--", linewidth=1, label="threshold")
        chances.legend(loc="best", ncols=3, frameon=False)
    else:
        chances.text(0.5, 0.5, "not judged", ha="center", transform=chances.transAxes)
    label = f"probability of {model.card.plan.label}" if model else "probability"
    chances.set(xlim=(0, seconds), ylim=(-0.04, 1.04), xlabel="seconds")
    chances.set_ylabel(label, parse_math=False)
    add_title_and_legend(figure, title)
    return figure


def _draw_median_beat(axes: Axes, analysis: Analysis, timing: str | None) -> None:
    if not analysis.screening.has_heartbeat or analysis.median_beat is None:
        axes.set_axis_off()
        return
    edges, times, levels = beat_outline(analysis.median_beat, analysis.beats.cycles())
    for start, end, name, colour in zip(edges, edges[1:], STATE_NAMES, STATE_COLOURS, strict=False):
        axes.axvspan(start, end, color=colour, linewidth=0)
        if name in PAUSES_OF_TIMING[timing]:
            axes.text(
                (start + end) / 2, 0.9, "murmur", color=_POSITIVE, ha="center", transform=axes.get_xaxis_transform()
            )
    axes.plot(times, levels, color="#1a1a1a")
    axes.set(
        xlim=(0, edges[-1]),
        ylim=(0, 1.2 * max(levels.max(), 15)),
        xlabel="the median beat, seconds",
        ylabel="dB over the floor",
    )


def _draw_spectrogram(axes: Axes, samples: np.ndarray, start_s: float, end_s: float) -> None:
    first = round(start_s * RATE_HZ)
    shown = samples[first : max(first + 1, round(end_s * RATE_HZ))]
    scaled = np.pad((shown - shown.mean()) / (shown.std() or 1), _WINDOW // 2)
    decibels = 10 * np.log10(spectra.power(scaled, _WINDOW, _HOP, _FFT, "hann") + spectra.FLOOR)
    top = np.quantile(decibels, 0.999)
    times = start_s + librosa.times_like(decibels, sr=RATE_HZ, hop_length=_HOP, axis=0)
    hertz = librosa.fft_frequencies(sr=RATE_HZ, n_fft=_FFT)
    half_frame_s, half_bin_hz = _HOP / RATE_HZ / 2, hertz[1] / 2
    extent = (times[0] - half_frame_s, times[-1] + half_frame_s, -half_bin_hz, hertz[-1] + half_bin_hz)
    axes.imshow(decibels.T, origin="lower", aspect="auto", extent=extent, cmap="magma", vmin=top - _RANGE_DB, vmax=top)
    axes.set(xlim=(start_s, end_s), ylim=(0, 800), ylabel="Hz")
