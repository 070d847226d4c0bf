"""Short-time spectra, shaped frames by values."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcgflow.features.mel import mel_bank
from pcgflow.features.params import FrontEnd

FLOOR = 1e-6
"""Added before a logarithm: 60 dB under white noise of the recording's power."""
_BLOCK_FRAMES = 1024


@cache
def _transform(window: int, fft_size: int, shape: str, low: int, high: int) -> np.ndarray:
    """A windowed DFT as one matrix, which at these sizes is faster than an FFT: the cosines, then the sines."""
    taper = {"hamming": np.hamming, "hann": np.hanning}[shape](window + 1)[:-1]
    phases = 2 * np.pi * np.outer(np.arange(window), np.arange(low, high)) / fft_size
    return (np.hstack([np.cos(phases), np.sin(phases)]) * (taper / np.linalg.norm(taper))[:, None]).astype(np.float32)


def _squares(samples: np.ndarray, hop: int, transform: np.ndarray) -> Iterator[np.ndarray]:
    """The squared real and imaginary parts, in blocks that fit the processor's cache. There is always one frame."""
    window = len(transform)
    padded = samples if len(samples) >= window else np.pad(samples, (0, window - len(samples)))
    frames = sliding_window_view(padded, window)[::hop]
    for start in range(0, len(frames), _BLOCK_FRAMES):
        parts = np.ascontiguousarray(frames[start : start + _BLOCK_FRAMES], np.float32) @ transform
        yield np.square(parts, out=parts)


def power(samples: np.ndarray, window: int, hop: int, fft_size: int, taper: str) -> np.ndarray:
    """Return the power spectrogram. White noise of variance one has a power of one at every frequency."""
    bins = fft_size // 2 + 1
    blocks = _squares(samples, hop, _transform(window, fft_size, taper, 0, bins))
    return np.concatenate([block[:, :bins] + block[:, bins:] for block in blocks])


def mel_matrices(front_end: FrontEnd, bank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from a frame to its real and imaginary parts, and that from their squares to the mel bands.

    Only the frequencies that some filter holds are computed.
    """
    used = np.flatnonzero(bank.any(axis=1))
    low, high = int(used[0]), int(used[-1]) + 1
    transform = _transform(front_end.window, front_end.fft_size, front_end.taper, low, high)
    return transform, np.concatenate([bank[low:high], bank[low:high]])


def mel_power(samples: np.ndarray, front_end: FrontEnd, bank: np.ndarray | None = None) -> np.ndarray:
    """Return the power in each mel band, through a saved filter bank or else the front end's own."""
    transform, to_bands = mel_matrices(front_end, mel_bank(*front_end.mel_layout) if bank is None else bank)
    return np.concatenate([block @ to_bands for block in _squares(samples, front_end.hop, transform)])


def log_power(spectra: np.ndarray) -> np.ndarray:
    """Return the natural logarithm, with a floor."""
    floored = spectra + np.float32(FLOOR)
    return np.log(floored, out=floored)


@cache
def _cosines(mels: int, coefficients: int) -> np.ndarray:
    from scipy import fft

    return fft.dct(np.eye(mels), norm="ortho")[:, :coefficients].astype(np.float32)


def cepstrum(log_mels: np.ndarray, coefficients: int) -> np.ndarray:
    """Return the first MFCC of each frame."""
    return log_mels @ _cosines(log_mels.shape[1], coefficients)
