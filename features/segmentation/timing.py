"""Candidate heart rates from the autocorrelation, and the state durations that each implies."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from pcgflow.features.segmentation.envelopes import FRAME_HZ

Timing = tuple[int, int]
"""The cycle and the systolic interval (S1 to S2), in frames."""

SHORTEST_CYCLE, LONGEST_CYCLE = 14, 106
"""214 and 28 bpm."""
_DURATIONS = np.arange(3 * FRAME_HZ + 1) / FRAME_HZ
_PEAKS = 5
_ECHO_NEAR, _ECHO_FAR, _REPEAT_COST = 0.9, 0.5, 0.7


def autocorrelation(envelope: np.ndarray) -> np.ndarray:
    """Up to the longest cycle; zero at lags that the recording is too short for."""
    size = fft.next_fast_len(len(envelope) + LONGEST_CYCLE + 2, real=True)
    products = fft.irfft(np.abs(fft.rfft(envelope - envelope.mean(), size)) ** 2, size)[: LONGEST_CYCLE + 2]
    return products / max(products[0], 1e-12)


def usual_interval(cycle: float) -> float:
    """The systolic interval that is usual at this cycle, both in frames."""
    return min(0.5 * cycle, 0.345 * FRAME_HZ * (cycle / FRAME_HZ) ** 0.42)


def candidate_cycles(correlation: np.ndarray, frames: int) -> list[int]:
    """The highest peaks. A clip that may hold under two beats has no true peak, so it also gets a grid."""
    lags = np.arange(SHORTEST_CYCLE, LONGEST_CYCLE + 1)
    peaks = lags[(correlation[lags] > correlation[lags - 1]) & (correlation[lags] >= correlation[lags + 1])]
    cycles = peaks[np.argsort(-correlation[peaks], kind="stable")[:_PEAKS]].tolist()
    return cycles + [cycle for cycle in (25, 30, 36, 43, 52, 62, 75) if 2 * cycle > frames or not cycles]


def timings_for(cycle: int, correlation: np.ndarray) -> set[Timing]:
    """The usual interval, and the autocorrelation's peak near it."""
    usual = usual_interval(cycle)
    low, high = round(0.68 * usual), min(round(1.4 * usual), max(cycle // 2, round(usual)))
    return {(cycle, round(usual)), (cycle, low + int(np.argmax(correlation[low : high + 1])))}


def log_prior(timing: Timing, correlation: np.ndarray) -> float:
    """Per frame: how usual the interval is at its cycle, less the evidence that the cycle is several beats.

    A loud murmur fits no state well, and a path that calls every other beat a pause can then outscore the true one.
    """
    cycle, interval = timing
    usual, repeats = usual_interval(cycle), 0.0
    for beats in (2, 3, 4):
        if (lag := cycle // beats) >= SHORTEST_CYCLE:
            # An echo at the systolic interval is only S2 answering S1, unless it rivals the whole cycle's.
            allowed = _ECHO_NEAR if lag <= 1.4 * usual else _ECHO_FAR
            repeats = max(repeats, max(correlation[lag], correlation[lag + 1]) - allowed * max(correlation[cycle], 0.2))
    return -0.5 * math.log(interval / usual) ** 2 / 0.15**2 / FRAME_HZ - _REPEAT_COST * repeats


@lru_cache(maxsize=4096)
def log_durations(timing: Timing, irregular: float = 0.0) -> np.ndarray:
    """States by frames: Springer's Gaussians, cut at three SD.

    S1 and S2 shrink above 100 bpm, where his fixed means leave no room for the pauses. A share
    `irregular` of diastoles may be far shorter or longer, as around an extra or a dropped beat.
    """
    cycle_s, interval_s = timing[0] / FRAME_HZ, timing[1] / FRAME_HZ
    shrink = min(1.0, (cycle_s / 0.6) ** 0.7)
    s1, s2 = 0.122 * shrink, 0.094 * shrink
    diastole = max(0.04, cycle_s - interval_s - s2)
    means = np.array([s1, max(0.04, interval_s - s1), s2, diastole])
    deviations = np.array([0.022 * shrink, 0.025 * shrink, 0.022 * shrink, max(0.018, 0.07 * diastole + 0.006)])
    scores = (_DURATIONS - means[:, None]) / deviations[:, None]
    density = np.exp(-0.5 * scores**2) * (np.abs(scores) <= 3) * (_DURATIONS > 0)
    density /= density.sum(axis=1, keepdims=True)
    wide = np.exp(-0.5 * (np.log(np.maximum(_DURATIONS, 1e-3) / diastole) / 0.4) ** 2)
    wide *= (wide > 0.01) & (_DURATIONS > 0)
    density[3] = (1 - irregular) * density[3] + irregular * wide / wide.sum()
    with np.errstate(divide="ignore"):
        return np.log(density)
