"""How much of a sound has a pitch, as voices and instruments have and murmurs have not."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import fft

from pcgflow.corpora.audio.samples import RATE_HZ

FRAME_SAMPLES = 100
TAPER = np.hanning(FRAME_SAMPLES).astype(np.float32)
HERTZ = fft.rfftfreq(2 * FRAME_SAMPLES, 1 / RATE_HZ)
HEART_HZ, VOICE_HZ = 25, 180
_LAGS_S = (0.006, 0.015)
"""Any pitch from 67 Hz up repeats within these, and a murmur's noise has forgotten itself by the first."""
_LAG_COUNT = 55
MIN_CORRELATION = 0.6
"""A frame counts as periodic if its normalised autocorrelation exceeds this at some lag."""


class Voicing(NamedTuple):
    """Shares of a sound's power."""

    high: float
    """Above the heart sounds."""
    voiced: float
    """Above the heart sounds, in frames that are periodic there."""


@cache
def correlation_basis() -> np.ndarray:
    """Return the matrix from a frame's power spectrum to its autocorrelation at each lag.

    That is a cosine transform. Dividing by the taper's autocorrelation undoes its decay.
    """
    cosines = np.cos(2 * np.pi * np.outer(HERTZ, np.linspace(*_LAGS_S, _LAG_COUNT)))
    taper_power = np.abs(fft.rfft(TAPER, 2 * FRAME_SAMPLES)) ** 2
    taper_power[0] /= 2
    return (cosines / (taper_power @ cosines / taper_power.sum())).astype(np.float32)


def voicing(samples: np.ndarray) -> Voicing:
    """Return how much of the samples could be a voice."""
    frames = samples[: len(samples) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    frames = (frames - frames.mean(axis=1, keepdims=True)) / max(float(np.ptp(samples)), 1e-30)
    power = np.abs(fft.rfft(frames * TAPER, 2 * FRAME_SAMPLES)) ** 2
    high_power = power * (HERTZ >= VOICE_HZ)
    peak_correlation = (high_power @ correlation_basis()).max(axis=1)
    voiced = high_power[peak_correlation > MIN_CORRELATION * high_power.sum(axis=1)]
    total = max(float(power[:, HERTZ >= HEART_HZ].sum()), 1e-30)
    return Voicing(float(high_power.sum()) / total, float(voiced.sum()) / total)
