"""Mel filter banks, from librosa.

librosa is imported on first use. A saved model carries its banks, so that a prediction does not wait for that.
"""

from functools import cache

import numpy as np

_ROUNDING_ERROR = 1e-12


def mel_centres(mels: int, low_hz: float, high_hz: float) -> np.ndarray:
    """Return the frequency in Hz at which each filter peaks."""
    import librosa

    return librosa.mel_frequencies(mels + 2, fmin=low_hz, fmax=high_hz, htk=True)[1:-1]


@cache
def mel_bank(rate_hz: int, fft_size: int, mels: int, low_hz: float, high_hz: float) -> np.ndarray:
    """Return HTK's triangles with a height of one, shaped frequencies by mels."""
    import librosa

    bank = librosa.filters.mel(sr=rate_hz, n_fft=fft_size, n_mels=mels, fmin=low_hz, fmax=high_hz, htk=True, norm=None)
    # A frequency that lies exactly on the last edge gets a weight of about 1e-15, and would be computed for nothing.
    bank[bank < _ROUNDING_ERROR] = 0
    return np.ascontiguousarray(bank.T)
