"""What the judge of audibility learns from: hearts through many stethoscopes, with a known noise added.

They are mixed as waveforms. In the augmenter's stretched frames, added noise is rougher than a recording's own, and a
judge that had learnt so would take every real recording for a noisy one.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated import traces
from pcgflow.corpora.simulated.other_sounds import log_uniform, other_sound
from pcgflow.corpora.simulated.varied_hearts import band_noise, varied_heart
from pcgflow.features.conditioning import band_pass
from pcgflow.features.mel import mel_centres
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.network import NOISES
from pcgflow.features.spectra import mel_power
from pcgflow.models.training.augmentation.recorded_sounds import LUNGS, VOICE, Sounds, recorded_sound

TRACE = len(NOISES)
"""The kind of an ECG, a pulse wave or an accelerometer's signal. The other kinds are places in `NOISES`."""
_BLOCKS = (6, 70)
_TRACE_SHARE, _GENERATED_SHARE, _CLEAN_SHARE = 0.08, 0.12, 0.35
_NOISE_SHARES = {"voices": 0.35, "breathing": 0.15, "hiss": 0.2, "rumble": 0.12, "other": 0.18}
_NOISE_DB = {"hiss": (-42, -4), "rumble": (-12, 6)}
_SOUND_DB = (-36, 2)
_GATED_SHARE, _GATED_DB = 0.3, (-34, -8)
_DEVICE_HISS_DB = (-90, -48)
_MURMUR_HZ = (80, 700)
_VOICE_EXPONENT = 1.25
"""The classifiers have learnt to listen through voices, so a share that these cover counts less, unless it is all."""
_MURMUR_RATIO, _PAUSE_FLOOR = 4, 0.01
"""A faint murmur is taken to lie 6 dB over a band's typical power, with pauses at most 20 dB under its mean."""
_BLOCK = RATE_HZ // 5
"""Lengths are multiples of this many samples, which keeps the Fourier transforms fast."""


class Mixture(NamedTuple):
    """Samples, the kind of their noise, and the share of the band of murmurs that it covers."""

    samples: np.ndarray
    kind: int
    covered: float


def mixture(hearts: list[np.ndarray], sounds: Sounds, front_end: FrontEnd, rng: Generator) -> Mixture:
    """Return a piece of one of `hearts` or of a generated one, perhaps with noise; or a trace that is no sound."""
    count = round(log_uniform(rng, *_BLOCKS)) * _BLOCK
    seconds = count / RATE_HZ
    if rng.random() < _TRACE_SHARE:
        return Mixture(traces.trace(rng.choice(list(traces.KINDS)), seconds, rng), TRACE, 0.0)
    heart = varied_heart(seconds, rng).samples if rng.random() < _GENERATED_SHARE else hearts[rng.integers(len(hearts))]
    count = min(count, len(heart) // _BLOCK * _BLOCK or len(heart))
    heart = heart[rng.integers(len(heart) - count + 1) :][:count]
    heart = _through_stethoscope(heart - heart.mean(), rng)

    name = rng.choice(NOISES, p=[_NOISE_SHARES[name] for name in NOISES])
    if rng.random() < _CLEAN_SHARE or not heart.any():
        return Mixture(heart, NOISES.index(name), 0.0)
    noise = _at_level(_noise(name, count, sounds, rng), heart, rng.uniform(*_NOISE_DB.get(name, _SOUND_DB)))
    if name in ("hiss", "rumble") and rng.random() < _GATED_SHARE:
        gated = _at_level(_gated_hiss(heart, rng), heart, rng.uniform(*_GATED_DB))
        name, noise = "hiss", gated + noise * (name == "rumble")
    covered = covered_share(heart, noise, front_end) ** (_VOICE_EXPONENT if name == "voices" else 1)
    return Mixture(heart + noise, NOISES.index(name), covered)


def covered_share(heart: np.ndarray, noise: np.ndarray, front_end: FrontEnd) -> float:
    """Return the noise's mean share beside a faint murmur, over all frames and the bands of murmurs.

    A murmur shows in the gaps of a noise that comes and goes, so that covers less than a steady one of its power.
    """
    band_hz = mel_centres(*front_end.mel_layout[2:])
    bands = (band_hz >= _MURMUR_HZ[0]) & (band_hz <= _MURMUR_HZ[1])
    of_heart, added = (mel_power(part / heart.std(), front_end)[:, bands] for part in (heart, noise))
    murmur = _MURMUR_RATIO * np.exp(np.log(of_heart + _PAUSE_FLOOR * of_heart.mean(0)).mean(0))
    return float((added / (added + murmur)).mean())


def _at_level(sound: np.ndarray, heart: np.ndarray, level_db: float) -> np.ndarray:
    sound = band_pass(sound, 25, 0, RATE_HZ)
    return sound * (10 ** (level_db / 20) * band_pass(heart, 25, 0, RATE_HZ).std() / (sound.std() + 1e-12))


def _tilted(sound: np.ndarray, corner_hz: float, order: float) -> np.ndarray:
    """The sound with 6 dB less in each octave above the corner for each `order`, which may be negative."""
    over_corner = np.fft.rfftfreq(len(sound), 1 / RATE_HZ) / corner_hz
    return np.fft.irfft(np.fft.rfft(sound) * (1 + over_corner**4) ** (-order / 4), len(sound))


def _through_stethoscope(heart: np.ndarray, rng: Generator) -> np.ndarray:
    """The heart as it is, or duller, brighter or in bell mode, over the faint hiss that every device has."""
    response = rng.choice(["as it is", "tilted", "bell"], p=[0.45, 0.43, 0.12])
    if response == "as it is":
        return heart
    if response == "tilted":
        heart = _tilted(heart, log_uniform(rng, 22, 150), rng.uniform(-1, 3.2))
    else:
        heart = _tilted(heart, log_uniform(rng, 80, 500), rng.uniform(2, 8))
    return heart + _at_level(rng.normal(size=len(heart)), heart, rng.uniform(*_DEVICE_HISS_DB))


def _gated_hiss(heart: np.ndarray, rng: Generator) -> np.ndarray:
    """A hiss that opens with each loud sound, as a noise gate leaves it."""
    held = np.ones(round(log_uniform(rng, 0.02, 0.15) * RATE_HZ))
    envelope = np.convolve(np.abs(band_pass(heart, 25, 0, RATE_HZ)), held, "same")
    return envelope ** rng.uniform(0.6, 1.5) * _tilted(rng.normal(size=len(heart)), 50, rng.uniform(-0.3, 0.8))


def _noise(name: str, count: int, sounds: Sounds, rng: Generator) -> np.ndarray:
    if name == "rumble":
        return band_noise(count, log_uniform(rng, 30, 90), rng.uniform(0.15, 0.6), rng)
    if name == "hiss":
        return _tilted(rng.normal(size=count), 50, rng.uniform(-0.3, 0.8))
    other = [kind for kind in sounds if kind not in (VOICE, LUNGS)]
    recorded = {"voices": VOICE, "breathing": LUNGS}.get(name, rng.choice(other or [""]))
    generated = {"voices": "speech", "breathing": "breathing"}.get(name, rng.choice(["music", "rustle", "handling"]))

    def source() -> np.ndarray:
        if recorded in sounds and rng.random() < 0.8:
            return recorded_sound(sounds[recorded], name != "other", count / RATE_HZ, rng)
        return other_sound(generated, count / RATE_HZ, int(rng.integers(2**32)))

    speakers = rng.choice([1, 1, 1, 1, 2, 5, 12]) if name == "voices" else 1
    return _tilted(np.sum([source() for _ in range(speakers)], axis=0), 150, rng.uniform(-0.3, 1))
