"""How much of a sound has a pitch, as voices and instruments have and murmurs have not."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcgflow.corpora.audio.samples import RATE_HZ

_FRAME_SAMPLES = 100
_HEART_HZ, _VOICE_HZ = 25, 180
_LAGS_S = (0.006, 0.015)
"""Any pitch from 67 Hz up repeats within these, and a murmur's noise has forgotten itself by the first."""
_LAG_COUNT = 55
_MIN_CORRELATION = 0.6
"""A frame counts as periodic if its normalised autocorrelation exceeds this at some lag."""


class Voicing(NamedTuple):
    """Shares of a sound's power."""

    high: float
    """Above the heart sounds."""
    voiced: float
    """Above the heart sounds, in frames that are periodic there."""


def voicing(samples: np.ndarray) -> Voicing:
    """Return how much of the samples could be a voice."""
    taper = np.hanning(_FRAME_SAMPLES).astype(np.float32)
    hertz = fft.rfftfreq(2 * _FRAME_SAMPLES, 1 / RATE_HZ)
    frames = samples[: len(samples) // _FRAME_SAMPLES * _FRAME_SAMPLES].reshape(-1, _FRAME_SAMPLES)
    frames = (frames - frames.mean(axis=1, keepdims=True)) / max(float(np.ptp(samples)), 1e-30)
    power = np.abs(fft.rfft(frames * taper, 2 * _FRAME_SAMPLES)) ** 2
    high_power = power * (hertz >= _VOICE_HZ)

    # The cosine transform of a power spectrum is the autocorrelation. Dividing by the taper's undoes its decay.
    cosines = np.cos(2 * np.pi * np.outer(hertz, np.linspace(*_LAGS_S, _LAG_COUNT))).astype(np.float32)
    taper_power = np.abs(fft.rfft(taper, 2 * _FRAME_SAMPLES)) ** 2
    taper_power[0] /= 2
    taper_correlation = taper_power @ cosines / taper_power.sum()
    peak_correlation = (high_power @ cosines / taper_correlation).max(axis=1)
    voiced = high_power[peak_correlation > _MIN_CORRELATION * high_power.sum(axis=1)]
    total = max(float(power[:, hertz >= _HEART_HZ].sum()), 1e-30)
    return Voicing(float(high_power.sum()) / total, float(voiced.sum()) / total)
