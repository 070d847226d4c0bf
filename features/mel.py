"""The mel filter bank. It equals librosa's with `htk=True, norm=None`, without librosa's start-up of seconds."""

from functools import cache

import numpy as np


def _edges(mels: int, low_hz: float, high_hz: float) -> np.ndarray:
    return 700 * np.expm1(np.linspace(np.log1p(low_hz / 700), np.log1p(high_hz / 700), mels + 2))


def mel_centres(mels: int, low_hz: float, high_hz: float) -> np.ndarray:
    return _edges(mels, low_hz, high_hz)[1:-1]


@cache
def mel_bank(rate_hz: int, fft_size: int, mels: int, low_hz: float, high_hz: float) -> np.ndarray:
    """Triangles shaped frequencies by mels."""
    edges = _edges(mels, low_hz, high_hz)
    hertz = np.arange(fft_size // 2 + 1) * rate_hz / fft_size
    return np.stack([np.interp(hertz, edges[i : i + 3], [0, 1, 0]) for i in range(mels)], axis=1).astype(np.float32)
