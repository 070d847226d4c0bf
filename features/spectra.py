"""Short-time spectra, shaped frames by values."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pcgflow.features.mel import mel_bank

FLOOR = 1e-6
"""Added before a logarithm: 60 dB under white noise of the recording's power."""
_BLOCK_FRAMES = 4096


@cache
def _transform(window: int, fft_size: int, shape: str) -> np.ndarray:
    """A windowed DFT as one matrix, which at these sizes is faster than an FFT."""
    taper = {"hamming": np.hamming, "hann": np.hanning}[shape](window + 1)[:-1]
    phases = 2 * np.pi * np.outer(np.arange(window), np.arange(fft_size // 2 + 1)) / fft_size
    return (np.hstack([np.cos(phases), np.sin(phases)]) * (taper / np.linalg.norm(taper))[:, None]).astype(np.float32)


def power(samples: np.ndarray, window: int, hop: int, fft_size: int, taper: str) -> np.ndarray:
    """White noise of variance one has a power of one at every frequency. There is always one frame."""
    frames = sliding_window_view(np.pad(samples, (0, max(0, window - len(samples)))), window)[::hop]
    result = np.empty((len(frames), fft_size // 2 + 1), np.float32)
    for start in range(0, len(frames), _BLOCK_FRAMES):
        parts = np.ascontiguousarray(frames[start : start + _BLOCK_FRAMES]) @ _transform(window, fft_size, taper)
        real, imaginary = np.hsplit(np.square(parts, out=parts), 2)
        np.add(real, imaginary, out=result[start : start + _BLOCK_FRAMES])
    return result


def log_power(spectra: np.ndarray) -> np.ndarray:
    return np.log(spectra + np.float32(FLOOR))


def log_mel(spectra: np.ndarray, layout: tuple[int, int, int, float, float]) -> np.ndarray:
    return log_power(spectra @ mel_bank(*layout))


@cache
def _cosines(mels: int, coefficients: int) -> np.ndarray:
    return fft.dct(np.eye(mels), norm="ortho")[:, :coefficients].astype(np.float32)


def cepstrum(log_mels: np.ndarray, coefficients: int) -> np.ndarray:
    return log_mels @ _cosines(log_mels.shape[1], coefficients)
