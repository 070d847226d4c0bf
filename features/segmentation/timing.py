"""Candidate heart rates from the autocorrelation, and the state durations that each implies."""

import math
from functools import lru_cache

import numpy as np
from numpy import fft

from pcgflow.common.numeric import next_fast_length
from pcgflow.corpora.recording import DIASTOLE

FRAME_HZ = 50
Timing = tuple[int, int]
"""The cycle and the systolic interval (S1 to S2), in frames."""

SHORTEST_CYCLE, LONGEST_CYCLE = 14, 106
"""214 and 28 bpm."""
_DURATIONS_S = np.arange(3 * FRAME_HZ + 1) / FRAME_HZ
_PEAKS = 5
_GRID_CYCLES = (25, 30, 36, 43, 52, 62, 75)
"""120 to 40 bpm."""
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.68, 1.4
"""As multiples of the usual systolic interval."""
_LOG_INTERVAL_SD = 0.15
_ECHO_NEAR, _ECHO_FAR = 0.9, 0.5
"""The correlation allowed within a cycle, as a share of the whole cycle's: up to the longest interval, and beyond."""
_REPEAT_COST = 0.7
_S1_S, _S2_S = 0.122, 0.094
_SOUND_SD_S, _SYSTOLE_SD_S = 0.022, 0.025
_SHORTEST_PAUSE_S = 0.04
_SHRINK_BELOW_CYCLE_S = 0.6


def autocorrelations(envelopes: np.ndarray) -> np.ndarray:
    """Return each row's autocorrelation up to the longest cycle; zero at lags that the rows are too short for."""
    size = next_fast_length(envelopes.shape[1] + LONGEST_CYCLE + 2)
    spectra = fft.rfft(envelopes - envelopes.mean(axis=1, keepdims=True), size)
    products = fft.irfft(np.abs(spectra) ** 2, size)[:, : LONGEST_CYCLE + 2]
    return products / np.maximum(products[:, :1], 1e-12)


def usual_interval(cycle: float) -> float:
    """Return the systolic interval that is usual at this cycle, both in frames."""
    return min(0.5 * cycle, 0.345 * FRAME_HZ * (cycle / FRAME_HZ) ** 0.42)


def candidate_cycles(correlation: np.ndarray, frames: int) -> list[int]:
    """Return the lags of the highest peaks.

    A clip that may hold under two beats has no true peak, so it also gets a grid.
    """
    lags = np.arange(SHORTEST_CYCLE, LONGEST_CYCLE + 1)
    peaks = lags[(correlation[lags] > correlation[lags - 1]) & (correlation[lags] >= correlation[lags + 1])]
    cycles = peaks[np.argsort(-correlation[peaks], kind="stable")[:_PEAKS]].tolist()
    if not cycles:
        return list(_GRID_CYCLES)
    return cycles + [cycle for cycle in _GRID_CYCLES if 2 * cycle > frames]


def timings_for(cycle: int, correlation: np.ndarray) -> set[Timing]:
    """Return this cycle with the usual interval, and with the autocorrelation's peak near that."""
    usual = usual_interval(cycle)
    low = round(_SHORTEST_INTERVAL * usual)
    high = min(round(_LONGEST_INTERVAL * usual), max(cycle // 2, round(usual)))
    peak = low + int(np.argmax(correlation[low : high + 1]))
    return {(cycle, round(usual)), (cycle, peak)}


def log_prior(timing: Timing, correlation: np.ndarray) -> float:
    """Score, per frame, how usual the interval is at its cycle, less the evidence that the cycle is several beats.

    A loud murmur fits no state well, and a path that calls every other beat a pause can then outscore the true one.
    """
    cycle, interval = timing
    usual = usual_interval(cycle)
    repeats = 0.0
    for beats in (2, 3, 4):
        lag = cycle // beats
        if lag >= SHORTEST_CYCLE:
            # An echo at the systolic interval is only S2 answering S1, unless it rivals the whole cycle's.
            allowed = _ECHO_NEAR if lag <= _LONGEST_INTERVAL * usual else _ECHO_FAR
            echo = max(correlation[lag], correlation[lag + 1])
            repeats = max(repeats, echo - allowed * max(correlation[cycle], 0.2))
    log_density = -0.5 * math.log(interval / usual) ** 2 / _LOG_INTERVAL_SD**2
    return log_density / FRAME_HZ - _REPEAT_COST * repeats


@lru_cache(maxsize=4096)
def log_durations(timing: Timing, irregular: float = 0.0) -> np.ndarray:
    """Return log probabilities, states by frames: Springer's Gaussians, cut at three SD.

    S1 and S2 shrink above 100 bpm, where his fixed means leave no room for the pauses. A share
    `irregular` of diastoles may be far shorter or longer, as around an extra or a dropped beat.
    """
    cycle_s, interval_s = timing[0] / FRAME_HZ, timing[1] / FRAME_HZ
    shrink = min(1.0, (cycle_s / _SHRINK_BELOW_CYCLE_S) ** 0.7)
    s1, s2 = _S1_S * shrink, _S2_S * shrink
    systole = max(_SHORTEST_PAUSE_S, interval_s - s1)
    diastole = max(_SHORTEST_PAUSE_S, cycle_s - interval_s - s2)
    diastole_sd = max(0.018, 0.07 * diastole + 0.006)
    means = np.array([s1, systole, s2, diastole])
    deviations = np.array([_SOUND_SD_S * shrink, _SYSTOLE_SD_S * shrink, _SOUND_SD_S * shrink, diastole_sd])
    z_scores = (_DURATIONS_S - means[:, None]) / deviations[:, None]
    possible = (np.abs(z_scores) <= 3) & (_DURATIONS_S > 0)
    density = np.where(possible, np.exp(-0.5 * z_scores**2), 0.0)
    density /= density.sum(axis=1, keepdims=True)
    wide = np.exp(-0.5 * (np.log(np.maximum(_DURATIONS_S, 1e-3) / diastole) / 0.4) ** 2)
    wide = np.where((wide > 0.01) & (_DURATIONS_S > 0), wide, 0.0)
    density[DIASTOLE] = (1 - irregular) * density[DIASTOLE] + irregular * wide / wide.sum()
    with np.errstate(divide="ignore"):
        return np.log(density)
