"""Finding the hum of the mains and its harmonics, and subtracting them.

Hum is a set of spectral lines. A steady heartbeat has lines too, but each of those has neighbours as high as itself.
"""

from typing import NamedTuple

import numpy as np

from pcgflow.common.numeric import next_fast_length
from pcgflow.corpora.audio.samples import RATE_HZ

MAINS_HZ = (50, 60)
MAINS_TOLERANCE = 0.01
HIGHEST_HZ = 900
PART_SECONDS = 30
"""The mains drift, so a long recording is taken in parts."""
FEWEST_SAMPLES = RATE_HZ
FINEST_SAMPLES = 8 * RATE_HZ
NEIGHBOURHOOD_HZ = 7
LOWEST_SOUND_HZ = 25
PROMINENCE = 8
"""A line has this many times the power of its highest neighbour."""
HARMONIC_PROMINENCE = 3
"""Enough once there is one such line."""
AUDIBLE_SHARE = 1e-3
"""Of the sound's power. Fainter hum is left alone."""
BLOCK_SAMPLES = RATE_HZ // 10
"""Whole cycles of 50 and of 60 Hz, so that no harmonic disturbs the measurement of another."""
_SMOOTHING_BLOCKS = 5


class Hum(NamedTuple):
    """The mains frequency, and the exact frequency of each harmonic that stands out."""

    mains_hz: int
    lines_hz: list[float]


def find_hums(samples: np.ndarray) -> list[Hum | None]:
    """Return the hum of each part of a recording."""
    return [_find(part) for part in _parts(samples)]


def mains_hz(hums: list[Hum | None]) -> int | None:
    """Return 50 or 60 if any part hums."""
    return next((hum.mains_hz for hum in hums if hum), None)


def remove_hum(samples: np.ndarray, hums: list[Hum | None] | None = None) -> np.ndarray:
    """Return the samples without hum. Those that have none stay exactly as they are."""
    if hums is None:
        hums = find_hums(samples)
    if not any(hums):
        return samples
    pairs = zip(_parts(samples), hums, strict=True)
    return np.concatenate([_subtract(part, hum) if hum else part for part, hum in pairs])


def _parts(samples: np.ndarray) -> list[np.ndarray]:
    return np.array_split(samples, max(1, round(len(samples) / (PART_SECONDS * RATE_HZ))))


def _find(samples: np.ndarray) -> Hum | None:
    if len(samples) < FEWEST_SAMPLES or not (swing := np.ptp(samples)):
        return None
    size = next_fast_length(max(len(samples), FINEST_SAMPLES))
    taper = np.sin(np.arange(len(samples), dtype=np.float32) * (np.pi / (len(samples) - 1))) ** 2
    # Without a `norm`, NumPy would compute in float64, which takes three times as long.
    spectrum = np.fft.rfft((samples - samples.mean()) / swing * taper, size, norm="ortho")
    power = spectrum.real**2 + spectrum.imag**2
    bins_per_hz = size / RATE_HZ
    line_bins = round(max(0.5, 2.5 * RATE_HZ / len(samples)) * bins_per_hz)  # Half the width of a line.

    best, best_power = None, AUDIBLE_SHARE * power[round(LOWEST_SOUND_HZ * bins_per_hz) :].sum()
    for mains in MAINS_HZ:
        centres = np.arange(mains, HIGHEST_HZ + 1, mains) * bins_per_hz
        places, prominences = _peaks(power, centres, line_bins, round(NEIGHBOURHOOD_HZ * bins_per_hz))
        if prominences.max() <= PROMINENCE:
            continue
        lines = places[prominences > HARMONIC_PROMINENCE].tolist()
        total = sum(power[place - line_bins : place + line_bins + 1].sum() for place in lines)
        if total > best_power:
            best, best_power = Hum(mains, [_summit(power, place) / bins_per_hz for place in lines]), total
    return best


def _peaks(
    power: np.ndarray, centres: np.ndarray, line_bins: int, neighbourhood_bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """The highest bin near each centre, and its power over that of the highest one beside its line."""
    ranges = np.round(np.outer(centres, [1 - MAINS_TOLERANCE, 1 + MAINS_TOLERANCE])).astype(int).tolist()
    places = np.array([first + power[first : last + 1].argmax() for first, last in ranges])
    beside = np.concatenate([np.arange(-neighbourhood_bins, -line_bins), np.arange(line_bins, neighbourhood_bins)])
    return places, power[places] / np.maximum(power[places[:, None] + beside].max(axis=1), 1e-30)


def _summit(power: np.ndarray, place: int) -> float:
    """Where a peak lies between the bins, by a parabola through its logarithm."""
    before, at, after = np.log(power[place - 1 : place + 2].astype(float) + 1e-30)
    return place + float(np.clip((after - before) / max(2 * (2 * at - before - after), 1e-9), -1, 1))


def smoothing_bell() -> np.ndarray:
    """Return the Gaussian weights with which a line's amplitude is averaged over blocks."""
    bell = np.exp(-0.5 * (np.arange(-4 * _SMOOTHING_BLOCKS, 4 * _SMOOTHING_BLOCKS + 1) / _SMOOTHING_BLOCKS) ** 2)
    return bell / bell.sum()


def _subtract(samples: np.ndarray, hum: Hum) -> np.ndarray:
    """Each line's amplitude is measured in the pauses. A notch filter would ring after every heart sound."""
    times, bell = np.arange(len(samples)), smoothing_bell()
    blocks = len(samples) // BLOCK_SAMPLES
    middles = (np.arange(blocks) + 0.5) * BLOCK_SAMPLES

    def by_block(values: np.ndarray) -> np.ndarray:
        return values[: blocks * BLOCK_SAMPLES].reshape(blocks, -1)

    def smoothed(values: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(values, len(bell) // 2, mode="symmetric"), bell, "valid")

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
