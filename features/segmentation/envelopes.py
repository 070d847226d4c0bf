"""Springer's four envelopes, at 50 frames a second."""

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pcgflow.features.conditioning import band_pass, remove_spikes, resample
from pcgflow.features.segmentation.timing import FRAME_HZ

SIGNAL_HZ = 1000
_FRAME_SAMPLES = SIGNAL_HZ // FRAME_HZ
_NORMALISING_FRAMES = 6 * FRAME_HZ
_BAND_HZ = (25, 400)
_HOMOMORPHIC_CUTOFF_HZ = 8
_MAX_Z_SCORE = 4

# Above 25 Hz this short filter equals the Hilbert transform, and its cost is linear in the length.
_TAPS = np.arange(-47, 48)
_HILBERT = (np.hamming(len(_TAPS)) * (_TAPS % 2) * 2 / (np.pi * np.where(_TAPS, _TAPS, 1))).astype(np.float32)

# A short Fourier transform at three frequencies alone gives the power from 40 to 60 Hz.
_PSD_HZ = [40, 50, 60]
_PSD_WINDOW_SAMPLES = 25
_PHASES = 2 * np.pi * np.outer(np.arange(_PSD_WINDOW_SAMPLES), _PSD_HZ) / SIGNAL_HZ
_PSD_TAPER = np.hamming(_PSD_WINDOW_SAMPLES)
_PSD_BASIS = (_PSD_TAPER[:, None] * np.hstack([np.cos(_PHASES), np.sin(_PHASES)])).astype(np.float32)

_WAVELET = pywt.Wavelet("rbio3.9")


def condition(samples: np.ndarray) -> np.ndarray:
    """Return the sound at 1 kHz, filtered to 25 to 400 Hz, with spikes removed and a peak of one."""
    scaled = samples / max(float(np.abs(samples).max()), 1e-30)
    clean = remove_spikes(band_pass(resample(scaled, SIGNAL_HZ), *_BAND_HZ, SIGNAL_HZ), SIGNAL_HZ)
    return clean / max(float(np.abs(clean).max()), 1e-30)


def envelopes(conditioned: np.ndarray) -> np.ndarray:
    """Return frames by four: the homomorphic, Hilbert, 40 to 60 Hz and wavelet envelopes, all as amplitudes."""
    frames = len(conditioned) // _FRAME_SAMPLES
    sound = conditioned[: frames * _FRAME_SAMPLES]

    def per_frame(values: np.ndarray) -> np.ndarray:
        return values.reshape(frames, -1).mean(axis=1)

    quadrature = np.convolve(np.pad(sound, len(_TAPS) // 2), _HILBERT, "valid")
    hilbert = np.sqrt(sound**2 + quadrature**2) + np.float32(1e-4)
    homomorphic = np.exp(band_pass(np.log(hilbert), 0, _HOMOMORPHIC_CUTOFF_HZ, SIGNAL_HZ, order=1))
    windows = sliding_window_view(np.pad(sound, (7, 8)), _PSD_WINDOW_SAMPLES)[:: _FRAME_SAMPLES // 2]
    power = (np.ascontiguousarray(windows) @ _PSD_BASIS) ** 2
    detail = np.abs(pywt.downcoef("d", sound, _WAVELET, mode="periodization", level=3))
    wavelet = np.repeat(detail, 2)[: frames * _FRAME_SAMPLES // 4]
    return np.stack([per_frame(homomorphic), per_frame(hilbert), np.sqrt(per_frame(power)), per_frame(wavelet)], axis=1)


def standardise(amplitudes: np.ndarray) -> np.ndarray:
    """Return z-scores of the square roots over a sliding 6 s, so that a cough or a change of level stays local."""
    roots = np.sqrt(amplitudes, dtype=np.float64)
    size = min(_NORMALISING_FRAMES, 2 * len(roots))
    mean = ndimage.uniform_filter1d(roots, size, axis=0)
    variance = ndimage.uniform_filter1d(roots**2, size, axis=0) - mean**2
    z_scores = (roots - mean) / np.sqrt(np.maximum(variance, 1e-8))
    return np.clip(z_scores, -_MAX_Z_SCORE, _MAX_Z_SCORE).astype(np.float32)
