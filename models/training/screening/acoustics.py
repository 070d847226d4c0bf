"""What stethoscopes and rumble do to a waveform. The screening's network and its judge both learn from these."""

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import log_uniform
from pcgflow.corpora.simulated.varied_hearts import band_noise
from pcgflow.features.conditioning import band_pass


def at_level(sound: np.ndarray, heart: np.ndarray, level_db: float) -> np.ndarray:
    """Return the sound at so many decibels over the heart. Both are measured above 25 Hz."""
    sound = band_pass(sound, 25, 0, RATE_HZ)
    return sound * (10 ** (level_db / 20) * band_pass(heart, 25, 0, RATE_HZ).std() / (sound.std() + 1e-12))


def tilted(sound: np.ndarray, corner_hz: float, order: float) -> np.ndarray:
    """Return the sound with 6 dB less in each octave above the corner for each `order`, which may be negative."""
    over_corner = np.fft.rfftfreq(len(sound), 1 / RATE_HZ) / corner_hz
    return np.fft.irfft(np.fft.rfft(sound) * (1 + over_corner**4) ** (-order / 4), len(sound))


def rumble(count: int, rng: Generator) -> np.ndarray:
    """Return noise in the band of S1 and S2: a narrow band, or all that lies under a corner."""
    if rng.random() < 0.5:
        return band_noise(count, log_uniform(rng, 30, 110), rng.uniform(0.15, 0.6), rng)
    return tilted(rng.normal(size=count), log_uniform(rng, 25, 150), rng.uniform(1.5, 6))
