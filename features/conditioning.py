"""Cleaning a recording: silence, rate, band and spikes."""

from functools import cache

import numpy as np
import soxr
from numba import njit
from scipy import signal

from pcgflow.corpora.audio.samples import RATE_HZ

_BLOCK = RATE_HZ // 50
_SILENCE = 1e-3
"""Of the level of a recording's loud stretches."""


def sounding_stretches(samples: np.ndarray, gap_s: float) -> list[tuple[int, int]]:
    """The sample ranges that hold sound, split where digital silence lasts `gap_s` or more."""
    blocks = np.pad(samples, (0, -len(samples) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    swing = np.ptp(blocks, axis=1)
    if not swing.any():
        return []
    floor = _SILENCE * np.quantile(swing[swing > _SILENCE * swing.max()], 0.9)
    sounding = np.flatnonzero(swing > floor)
    stretches = []
    for run in np.split(sounding, np.flatnonzero(np.diff(sounding) > gap_s * 50) + 1):
        start, end = int(run[0]) * _BLOCK, min(len(samples), (int(run[-1]) + 1) * _BLOCK)
        if start:
            start += int(np.argmax(np.abs(samples[start : start + _BLOCK] - samples[start - 1]) > floor / 2))
        if end < len(samples):
            end -= int(np.argmax(np.abs(samples[end - _BLOCK : end][::-1] - samples[end]) > floor / 2))
        stretches.append((start, end))
    return stretches


def trim_silence(samples: np.ndarray) -> np.ndarray:
    """Drop leading and trailing digital silence; nothing is left of a silent recording."""
    stretches = sounding_stretches(samples, np.inf)
    return samples[slice(*stretches[0])] if stretches else samples[:0]


def resample(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    """From `RATE_HZ`, without the DC offset."""
    centred = samples - samples.mean()
    return centred if rate_hz == RATE_HZ else soxr.resample(centred, RATE_HZ, rate_hz)


@cache
def butterworth(order: int, low_hz: float, high_hz: float, rate_hz: int) -> np.ndarray:
    """High-pass and low-pass in series; an edge at 0 or at the Nyquist frequency is left open."""
    edges = [(low_hz, "highpass"), (high_hz, "lowpass")]
    return np.vstack(
        [signal.butter(order, hz, kind, fs=rate_hz, output="sos") for hz, kind in edges if 0 < hz < rate_hz / 2]
    )


def band_pass(samples: np.ndarray, low_hz: float, high_hz: float, rate_hz: int, order: int = 2) -> np.ndarray:
    """Zero-phase Butterworth filtering, for any length.

    The reflected margin outlasts the filter's memory, which spares SciPy's costly initial conditions.
    """
    sections, margin = butterworth(order, low_hz, high_hz, rate_hz), rate_hz // 4
    padded = np.pad(samples, margin, mode="reflect").astype(np.float64)
    _filter_both_ways(sections if len(sections) % 2 == 0 else np.vstack([sections, [1, 0, 0, 1, 0, 0]]), padded)
    return padded[margin:-margin].astype(np.float32)


@njit(cache=True, nogil=True)
def _filter_both_ways(sections: np.ndarray, values: np.ndarray) -> None:
    """SciPy's `sosfilt` forwards and backwards, in place and faster: two sections at a time stay in registers."""
    for direction in (1, -1):
        view = values[::direction]
        for pair in range(0, len(sections), 2):
            b0, b1, b2, _, a1, a2 = sections[pair]
            d0, d1, d2, _, c1, c2 = sections[pair + 1]
            u0 = u1 = v0 = v1 = 0.0
            for i in range(len(view)):
                x = view[i]
                y = b0 * x + u0
                u0, u1 = b1 * x - a1 * y + u1, b2 * x - a2 * y
                z = d0 * y + v0
                v0, v1 = d1 * y - c1 * z + v1, d2 * y - c2 * z
                view[i] = z


def remove_spikes(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    """Schmidt's method: flatten, between its zero crossings, each peak over three times the usual one.

    The usual peak is the median over 500 ms windows. Silent windows do not count towards it, and below
    60 bpm, where most windows may hold no heart sound, the upper quartile keeps the beats from being flattened.
    """
    size = rate_hz // 2
    magnitude = np.abs(samples)
    peaks = np.maximum.reduceat(magnitude, np.arange(0, len(samples), size))
    peaks = peaks[peaks > _SILENCE * peaks.max()]
    if len(peaks) < 3:
        return samples
    median, upper = np.quantile(peaks, [0.5, 0.75])
    limit = max(3 * median, 1.5 * upper)
    if peaks.max() <= limit:
        return samples
    starts = np.flatnonzero(np.diff(np.signbit(samples), prepend=not np.signbit(samples[0])))
    spiky = np.maximum.reduceat(magnitude, starts) > limit
    return np.where(np.repeat(spiky, np.diff(starts, append=len(samples))), np.float32(0), samples)
