"""The 124 features per recording of Potes et al. (CinC 2016)."""

import itertools
from functools import cache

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
    bands = _band_medians(np.array(spectra)).mean(axis=2).ravel()
    cepstra = [cepstrum(log_power(state @ bank), _MFCC).mean(axis=0) for state in spectra]
    return np.concatenate([per_beat.mean(axis=1), per_beat.std(axis=1), log_power(bands), *cepstra])[None]


def _band_medians(spectra: np.ndarray) -> np.ndarray:
    """From (states, beats, frequencies) to (states, bands, beats). Sorting is several times as fast as `np.median`."""
    medians = []
    for low, high in itertools.pairwise(np.searchsorted(fft.rfftfreq(_FFT, 1 / _RATE_HZ), _EDGES_HZ)):
        ordered = np.sort(spectra[..., low:high])
        medians.append((ordered[..., (high - low - 1) // 2] + ordered[..., (high - low) // 2]) / 2)
    return np.stack(medians, axis=1)


@cache
def _tapers() -> np.ndarray:
    """Row `i` is a Hamming window of `i + 1` samples, and then zeros."""
    steps = np.arange(_FFT)
    lengths = steps[:, None] + 1
    return (0.54 - 0.46 * np.cos(2 * np.pi * steps / lengths)) * (steps < lengths)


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
    taper = _tapers()[kept[:, 0] - 1, : len(steps)]
    middle = sound.take(starts[:, None] + (lengths - kept) // 2 + steps, mode="clip") * taper
    transformed = fft.rfft(middle, _FFT)
    spectra = (transformed.real**2 + transformed.imag**2) / (taper**2).sum(axis=1, keepdims=True)
    amplitude = np.abs(values).sum(axis=1) / lengths[:, 0] + 1e-4
    return amplitude, third / second**1.5, fourth / second**2, spectra
