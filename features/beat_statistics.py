"""The 124 features per recording of Potes et al. (CinC 2016)."""

import itertools

import numpy as np
from numpy import fft

from pcgflow.features.params import BEAT_STATISTICS
from pcgflow.features.spectra import cepstrum, log_power

_RATE_HZ = 1000
_FFT = 512
_EDGES_HZ = (25, 45, 65, 85, 105, 125, 150, 200, 300, 400)
_MFCC = 13
MEL_LAYOUT = (_RATE_HZ, _FFT, 26, 25, 400)
"""The arguments of `mel_bank`."""


def beat_statistics(sound: np.ndarray, cycles: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """Return one frame from sound at 1 kHz and rows of five times; zeros where there is no whole cycle.

    Mean and SD of 18 values per beat, then each state's power in nine bands, then its 13 MFCC.
    """
    if not len(cycles):
        return np.zeros((1, BEAT_STATISTICS), np.float32)
    edges = np.round(cycles * _RATE_HZ).astype(int)
    level, skewness, kurtosis, spectra = zip(
        *(_state(sound, edges[:, i], edges[:, i + 1]) for i in range(4)), strict=True
    )
    s1, systole, s2, diastole = np.diff(cycles).T
    cycle = cycles[:, 4] - cycles[:, 0]
    per_beat = np.array([
        cycle, s1, systole, s2, diastole, systole / cycle, diastole / cycle, systole / diastole,
        level[1] / level[0], level[3] / level[2], *skewness, *kurtosis,
    ])  # fmt: skip
    hertz = fft.rfftfreq(_FFT, 1 / _RATE_HZ)
    bands = [
        np.median(state[:, (low <= hertz) & (hertz < high)], axis=1).mean()
        for state in spectra
        for low, high in itertools.pairwise(_EDGES_HZ)
    ]
    cepstra = [cepstrum(log_power(state @ bank), _MFCC).mean(axis=0) for state in spectra]
    return np.concatenate([per_beat.mean(axis=1), per_beat.std(axis=1), log_power(np.array(bands)), *cepstra])[None]


def _state(sound: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """Per beat: mean amplitude, skewness, kurtosis and the spectrum of the middle 512 ms at most."""
    lengths = (ends - starts)[:, None]
    steps = np.arange(lengths.max())
    inside = steps < lengths
    values = sound.take(starts[:, None] + steps, mode="clip") * inside
    centred = (values - values.sum(axis=1, keepdims=True) / lengths) * inside
    squares = centred * centred
    second, third, fourth = (
        term.sum(axis=1) / lengths[:, 0] for term in (squares, squares * centred, squares * squares)
    )
    second += 1e-12
    kept = np.minimum(lengths, _FFT)
    steps = np.arange(min(_FFT, len(steps)))
    taper = (0.54 - 0.46 * np.cos(2 * np.pi * steps / kept)) * (steps < kept)  # A Hamming window for each length.
    middle = sound.take(starts[:, None] + (lengths - kept) // 2 + steps, mode="clip") * taper
    spectra = np.abs(fft.rfft(middle, _FFT)) ** 2 / (taper**2).sum(axis=1, keepdims=True)
    amplitude = np.abs(values).sum(axis=1) / lengths[:, 0] + 1e-4
    return amplitude, third / second**1.5, fourth / second**2, spectra
