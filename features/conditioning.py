"""Cleaning a recording: silence, hum, rate, band, spikes and level."""

import math
from functools import cache

import numpy as np
import soxr

from pcgflow.common.compiling import hot_loop
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.hum import Hum, remove_hum
from pcgflow.features.params import FrontEnd

_BLOCKS_PER_S = 50
BLOCK_SAMPLES = RATE_HZ // _BLOCKS_PER_S
SILENCE = 1e-3
"""Silence is below this share of the level of a recording's loud stretches."""
FEWEST_SAMPLES = 100
MARGIN_S = 0.25
_IDENTITY_SECTION = [1, 0, 0, 1, 0, 0]


def sounding_stretches(samples: np.ndarray, gap_s: float) -> list[tuple[int, int]]:
    """Return the sample ranges that hold sound, split where digital silence lasts `gap_s` or more."""
    block_starts = np.arange(0, len(samples), BLOCK_SAMPLES)
    swing = np.maximum.reduceat(samples, block_starts) - np.minimum.reduceat(samples, block_starts)
    if not swing.any():
        return []
    if swing.min() > SILENCE * swing.max():  # As in most recordings.
        return [(0, len(samples))]
    floor = SILENCE * np.quantile(swing[swing > SILENCE * swing.max()], 0.9)
    sounding = np.flatnonzero(swing > floor)
    after_gaps = np.flatnonzero(np.diff(sounding) > gap_s * _BLOCKS_PER_S) + 1
    stretches = []
    for run in np.split(sounding, after_gaps):
        start = int(run[0]) * BLOCK_SAMPLES
        end = min(len(samples), (int(run[-1]) + 1) * BLOCK_SAMPLES)
        # Move each edge inwards to the first sample that departs from the silence beside it.
        if start > 0:
            first_block = samples[start : start + BLOCK_SAMPLES]
            start += int(np.argmax(np.abs(first_block - samples[start - 1]) > floor / 2))
        if end < len(samples):
            last_block = samples[end - BLOCK_SAMPLES : end]
            end -= int(np.argmax(np.abs(last_block[::-1] - samples[end]) > floor / 2))
        stretches.append((start, end))
    return stretches


def trim_silence(samples: np.ndarray) -> np.ndarray:
    """Drop leading and trailing digital silence; nothing is left of a silent recording."""
    stretches = sounding_stretches(samples, np.inf)
    if not stretches:
        return samples[:0]
    start, end = stretches[0]
    return samples[start:end]


def first_sound_s(samples: np.ndarray) -> float:
    """Return the time from which a front end's frames count."""
    stretches = sounding_stretches(samples, np.inf)
    return stretches[0][0] / RATE_HZ if stretches else 0.0


def sounding_part(samples: np.ndarray) -> np.ndarray:
    """Return what every front end starts from: the samples from the first sound to the last, with a peak of one."""
    return at_unit_peak(trim_silence(samples))


def at_unit_peak(sound: np.ndarray) -> np.ndarray:
    """Return trimmed samples with a peak of one, padded if they are very few."""
    if len(sound) < FEWEST_SAMPLES:
        sound = np.pad(sound, (0, FEWEST_SAMPLES - len(sound)))
    return sound / max(float(np.abs(sound).max()), 1e-30)


def condition(sound: np.ndarray, front_end: FrontEnd, hums: list[Hum | None] | None = None) -> np.ndarray:
    """Return the sound at a front end's rate, after its filters. `hums` spares the search, if they are known."""
    return apply_filters(resample(remove_hum(sound, hums) if front_end.dehum else sound, front_end.rate_hz), front_end)


def apply_filters(sound: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """Return sound that is at a front end's rate already, in its band and without spikes if it asks for that."""
    if front_end.band_hz:
        sound = band_pass(sound, *front_end.band_hz, front_end.rate_hz)
    return remove_spikes(sound, front_end.rate_hz) if front_end.despike else sound


def scale(conditioned: np.ndarray, unfiltered: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """Return the conditioned sound at a front end's level."""
    if front_end.scale == "range":  # Min-max normalisation to [-1, 1] ahead of the filter.
        level = np.ptp(unfiltered) / 2
    else:
        level = conditioned.std() if front_end.scale == "rms" else np.abs(conditioned).max()
    return conditioned / max(float(level), 1e-12)


def resample(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    """Remove the DC offset, and resample from `RATE_HZ` to `rate_hz`."""
    centred = samples - samples.mean()
    return centred if rate_hz == RATE_HZ else soxr.resample(centred, RATE_HZ, rate_hz)


@cache
def butterworth(order: int, low_hz: float, high_hz: float, rate_hz: int) -> np.ndarray:
    """Return the second-order sections of a high-pass and a low-pass in series.

    An edge at 0 or at the Nyquist frequency is left open.
    """
    edges = [(low_hz, -1), (high_hz, 1)]
    return np.array([_section(order, hz / rate_hz, zero) for hz, zero in edges if 0 < hz < rate_hz / 2])


def _section(order: int, cycles_per_sample: float, zero: int) -> list[float]:
    """The bilinear transform of a filter of order one or two. `zero` is 1 for a low-pass, and -1 for a high-pass."""
    warped = math.tan(math.pi * cycles_per_sample)
    gain = warped**order if zero > 0 else 1
    if order == 1:
        numerator, denominator = [gain, zero * gain, 0], [1 + warped, warped - 1, 0]
    elif order == 2:
        damping = math.sqrt(2) * warped
        numerator = [gain, 2 * zero * gain, gain]
        denominator = [1 + damping + warped**2, 2 * (warped**2 - 1), 1 - damping + warped**2]
    else:
        raise ValueError("the order should be one or two")
    return [value / denominator[0] for value in (*numerator, *denominator)]


def band_pass(samples: np.ndarray, low_hz: float, high_hz: float, rate_hz: int, order: int = 2) -> np.ndarray:
    """Apply a zero-phase Butterworth filter to samples of any length.

    The reflected margin outlasts the filter's memory, which spares SciPy's costly initial conditions.
    """
    sections = butterworth(order, low_hz, high_hz, rate_hz)
    if len(sections) == 1:
        sections = np.vstack([sections, _IDENTITY_SECTION])
    margin = round(MARGIN_S * rate_hz)
    if len(samples) > margin:
        padded = np.concatenate([samples[margin:0:-1], samples, samples[-2 : -margin - 2 : -1]], dtype=np.float64)
    else:
        padded = np.pad(samples, margin, mode="reflect").astype(np.float64)
    _filter_both_ways(padded, sections)
    return padded[margin:-margin].astype(np.float32)


@hot_loop
def _filter_both_ways(values: np.ndarray, sections: np.ndarray) -> None:
    """SciPy's `sosfilt` of two sections, forwards and backwards, in place and faster.

    In this form each output waits for one product and one difference of the output before it.
    """
    b0, b1, b2, _, a1, a2 = sections[0]
    d0, d1, d2, _, c1, c2 = sections[1]
    for first, end, step in ((0, len(values), 1), (len(values) - 1, -1, -1)):
        x1 = x2 = y1 = y2 = z1 = z2 = 0.0
        for i in range(first, end, step):
            x = values[i]
            y = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
            z = d0 * y + d1 * y1 + d2 * y2 - c2 * z2 - c1 * z1
            x1, x2 = x, x1
            y1, y2 = y, y1
            z1, z2 = z, z1
            values[i] = z


def remove_spikes(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    """Flatten, between its zero crossings, each peak over three times the usual one (Schmidt's method).

    The usual peak is the median over 500 ms windows. Silent windows do not count towards it, and below
    60 bpm, where most windows may hold no heart sound, the upper quartile keeps the beats from being flattened.
    """
    window_samples = rate_hz // 2
    magnitude = np.abs(samples)
    peaks = np.maximum.reduceat(magnitude, np.arange(0, len(samples), window_samples))
    peaks = peaks[peaks > SILENCE * peaks.max()]
    if len(peaks) < 3:
        return samples
    if peaks.max() <= 3 * np.sort(peaks)[(len(peaks) - 1) // 2]:  # As in most recordings. A quantile costs far more.
        return samples
    median, upper = np.quantile(peaks, [0.5, 0.75])
    limit = max(3 * median, 1.5 * upper)
    if peaks.max() <= limit:
        return samples
    negative = np.signbit(samples)
    half_wave_starts = np.flatnonzero(np.diff(negative, prepend=not negative[0]))
    half_wave_lengths = np.diff(half_wave_starts, append=len(samples))
    spiky = np.maximum.reduceat(magnitude, half_wave_starts) > limit
    return np.where(np.repeat(spiky, half_wave_lengths), np.float32(0), samples)
