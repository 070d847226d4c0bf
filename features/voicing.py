"""How much of a sound has a pitch, as voices and instruments have and murmurs have not."""

import numpy as np
from scipy import fft

from pcgflow.corpora.audio.samples import RATE_HZ

_FRAME = 100
_HEART_HZ, _VOICE_HZ = 25, 180
_LAGS_S = (0.006, 0.015)
"""Any pitch from 67 Hz up repeats within these, and a murmur's noise has forgotten itself by the first."""
_PERIODIC = 0.6


def voiced_share(samples: np.ndarray) -> float:
    """The share of the power that lies above the heart sounds, in frames that are periodic there."""
    taper, hertz = np.hanning(_FRAME).astype(np.float32), fft.rfftfreq(2 * _FRAME, 1 / RATE_HZ)
    frames = samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    frames = (frames - frames.mean(axis=1, keepdims=True)) / max(float(np.ptp(samples)), 1e-30)
    power = np.abs(fft.rfft(frames * taper, 2 * _FRAME)) ** 2
    high = power * (hertz >= _VOICE_HZ)
    cosines = np.cos(2 * np.pi * np.outer(hertz, np.linspace(*_LAGS_S, 55))).astype(np.float32)
    of_taper = np.abs(fft.rfft(taper, 2 * _FRAME)) ** 2
    of_taper[0] /= 2
    repeated = (high @ cosines / (of_taper @ cosines / of_taper.sum())).max(axis=1)
    voiced = high[repeated > _PERIODIC * high.sum(axis=1)]
    return float(voiced.sum() / max(power[:, hertz >= _HEART_HZ].sum(), 1e-30))
