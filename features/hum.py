"""Finding the hum of the mains and its harmonics, and subtracting them.

Hum is a set of spectral lines. A steady heartbeat has lines too, but each of those has neighbours as high as itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pcgflow.corpora.audio.samples import RATE_HZ

_MAINS_HZ = (50, 60)
_MAINS_TOLERANCE = 0.01
_HIGHEST_HZ = 900
_PART_SECONDS = 30
"""The mains drift, so a long recording is taken in parts."""
_FEWEST_SAMPLES = RATE_HZ
_FINEST_SAMPLES = 8 * RATE_HZ
_NEIGHBOURHOOD_HZ = 7
_LOWEST_SOUND_HZ = 25
_PROMINENCE = 8
"""A line has this many times the power of its highest neighbour."""
_HARMONIC_PROMINENCE = 3
"""Enough once there is one such line."""
_AUDIBLE_SHARE = 1e-3
"""Of the sound's power. Fainter hum is left alone."""
_BLOCK_SAMPLES = RATE_HZ // 10
"""Whole cycles of 50 and of 60 Hz, so that no harmonic disturbs the measurement of another."""
_SMOOTHING_BLOCKS = 5


class Hum(NamedTuple):
    """The mains frequency, and the exact frequency of each harmonic that stands out."""

    mains_hz: int
    lines_hz: list[float]


def mains_hum_hz(samples: np.ndarray) -> int | None:
    """Return 50 or 60 if any part of a recording hums."""
    found = (_find(part) for part in _parts(samples))
    return next((hum.mains_hz for hum in found if hum), None)


def remove_hum(samples: np.ndarray) -> np.ndarray:
    """Return the samples without hum. Those that have none stay exactly as they are."""
    parts = _parts(samples)
    hums = [_find(part) for part in parts]
    if not any(hums):
        return samples
    return np.concatenate([_subtract(part, hum) if hum else part for part, hum in zip(parts, hums, strict=True)])


def _parts(samples: np.ndarray) -> list[np.ndarray]:
    return np.array_split(samples, max(1, round(len(samples) / (_PART_SECONDS * RATE_HZ))))


def _find(samples: np.ndarray) -> Hum | None:
    if len(samples) < _FEWEST_SAMPLES or not np.ptp(samples):
        return None
    size = fft.next_fast_len(max(len(samples), _FINEST_SAMPLES), real=True)
    taper = np.sin(np.linspace(0, np.pi, len(samples), dtype=np.float32)) ** 2
    power = np.abs(fft.rfft((samples - samples.mean()) / np.ptp(samples) * taper, size)) ** 2
    bins_per_hz = size / RATE_HZ
    line_bins = round(max(0.5, 2.5 * RATE_HZ / len(samples)) * bins_per_hz)  # Half the width of a line.

    best, best_power = None, _AUDIBLE_SHARE * power[round(_LOWEST_SOUND_HZ * bins_per_hz) :].sum()
    for mains_hz in _MAINS_HZ:
        centres = np.arange(mains_hz, _HIGHEST_HZ + 1, mains_hz) * bins_per_hz
        peaks = [_peak(power, centre, line_bins, round(_NEIGHBOURHOOD_HZ * bins_per_hz)) for centre in centres]
        lines = [place for place, prominence in peaks if prominence > _HARMONIC_PROMINENCE]
        total = sum(power[place - line_bins : place + line_bins + 1].sum() for place in lines)
        if total > best_power and max(prominence for _, prominence in peaks) > _PROMINENCE:
            best, best_power = Hum(mains_hz, [_summit(power, place) / bins_per_hz for place in lines]), total
    return best


def _peak(power: np.ndarray, centre: float, line_bins: int, neighbourhood_bins: int) -> tuple[int, float]:
    """The highest bin near `centre`, and its power over that of the highest one beside its line."""
    first, last = round(centre * (1 - _MAINS_TOLERANCE)), round(centre * (1 + _MAINS_TOLERANCE))
    place = first + int(power[first : last + 1].argmax())
    below = power[place - neighbourhood_bins : place - line_bins].max()
    above = power[place + line_bins : place + neighbourhood_bins].max()
    return place, float(power[place] / max(below, above, 1e-30))


def _summit(power: np.ndarray, place: int) -> float:
    """Where a peak lies between the bins, by a parabola through its logarithm."""
    before, at, after = np.log(power[place - 1 : place + 2].astype(float) + 1e-30)
    return place + float(np.clip((after - before) / max(2 * (2 * at - before - after), 1e-9), -1, 1))


def _subtract(samples: np.ndarray, hum: Hum) -> np.ndarray:
    """Each line's amplitude is measured in the pauses. A notch filter would ring after every heart sound."""
    times = np.arange(len(samples))
    blocks = len(samples) // _BLOCK_SAMPLES
    middles = (np.arange(blocks) + 0.5) * _BLOCK_SAMPLES

    def by_block(values: np.ndarray) -> np.ndarray:
        return values[: blocks * _BLOCK_SAMPLES].reshape(blocks, -1)

    def smoothed(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(values, _SMOOTHING_BLOCKS)

    carriers = [np.exp(2j * np.pi * hertz / RATE_HZ * times).astype(np.complex64) for hertz in hum.lines_hz]
    centred = samples - samples.mean()
    weights = np.ones(blocks)
    for _ in range(2):  # The first pass shows where the pauses are.
        cleaned = centred.copy()
        for carrier in carriers:
            measured = 2 * by_block(cleaned * carrier.conj()).mean(axis=1)
            amplitude = smoothed(measured * weights) / smoothed(weights)
            cleaned -= (np.interp(times, middles, amplitude) * carrier).real
        loudness = by_block(cleaned).var(axis=1, dtype=float)
        weights = 1 / (loudness + np.quantile(loudness, 0.2) + 1e-100)
    return cleaned
