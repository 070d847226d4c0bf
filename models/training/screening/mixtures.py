"""What the judge of audibility learns from: hearts through many stethoscopes, with a known noise added.

They are mixed as waveforms. In the augmenter's stretched frames, added noise is rougher than a recording's own, and a
judge that had learnt so would take every real recording for a noisy one.
"""

from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated import traces
from pcgflow.corpora.simulated.other_sounds import log_uniform, other_sound
from pcgflow.corpora.simulated.varied_hearts import band_noise, varied_heart
from pcgflow.features.conditioning import band_pass
from pcgflow.features.mel import mel_centres
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.network import NOISES, NetworkSegmenter
from pcgflow.features.spectra import mel_power
from pcgflow.models.training.augmentation.recorded_sounds import LUNGS, VOICE, Sounds, recorded_sound
from pcgflow.models.training.screening.acoustics import at_level, rumble, tilted

_BLOCKS = (6, 70)
_TRACE_SHARE, _GENERATED_SHARE, _CLEAN_SHARE = 0.08, 0.2, 0.35
_FAST_SHARE, _FAST_BPM = 0.08, (165, 380)
_SLOW_SHARE, _SLOW_BPM = 0.035, (14, 36)
_GENERATED_BPM = ((32, 110), (110, 205), (205, 300))
"""As many generated hearts beat in each of these ranges."""
_RANGE_BPM = (27, 208)
"""A little wider than the range that the manual promises, since the judge errs near its ends."""
_NOISE_SHARES = {"voices": 0.3, "breathing": 0.17, "hiss": 0.2, "rumble": 0.17, "other": 0.16}
_NOISE_DB = {"hiss": (-42, -4), "rumble": (-12, 6)}
_SOUND_DB = (-36, 2)
_GATED_SHARE, _GATED_DB = 0.3, (-34, -8)
_DEVICE_HISS_DB = (-90, -42)
_FLOOR_SHARE, _FLOOR_DB = 0.6, (-45, -22)
"""The quiet breathing and muscle noise that every chest has. It counts as part of the heart, and covers nothing."""
_MURMUR_HZ = (80, 700)
_FULLY_COVERED, _MASKING_EXPONENT = 0.8, 1 / 3
"""The masking rises fastest at first, since even a little noise turns a verdict that was close."""
_VOICE_EXPONENT = 1.25
"""The classifiers have learnt to listen through voices, so a share that these cover counts less, unless it is all."""
_MURMUR_RATIO, _PAUSE_FLOOR = 4, 0.01
"""A faint murmur is taken to lie 6 dB over a band's typical power, with pauses at most 20 dB under its mean."""
_SHORTEST_TO_SPEED_UP = 6 * RATE_HZ
_BLOCK = RATE_HZ // 5
"""Lengths are multiples of this many samples, which keeps the Fourier transforms fast."""


class Mixture(NamedTuple):
    """Samples, and what the judge is to say of them."""

    samples: np.ndarray
    noise: int = NOISES.index("other")
    """A place in `NOISES`."""
    masking: float = 0.0
    """From 0, where any murmur would be audible, to 1, where noise covers its band."""
    is_trace: bool = False
    """Whether it is an ECG, a pulse wave or an accelerometer's signal."""
    is_out_of_range: bool = False
    """Whether the heart beats faster or slower than any that the classifiers train on."""


def mixture(recorded: np.ndarray, sounds: Sounds, segmenter: NetworkSegmenter, rng: Generator) -> Mixture:
    """Return a piece of a recorded heart or of a generated one, perhaps with noise; or a trace that is no sound."""
    count = round(log_uniform(rng, *_BLOCKS)) * _BLOCK
    seconds = count / RATE_HZ
    if rng.random() < _TRACE_SHARE:
        return Mixture(traces.trace(rng.choice(list(traces.KINDS)), seconds, rng), is_trace=True)
    if rng.random() < _GENERATED_SHARE:
        rate_bpm = log_uniform(rng, *rng.choice(_GENERATED_BPM))
        heart, is_out_of_range = varied_heart(seconds, rng, rate_bpm).samples, rate_bpm > _RANGE_BPM[1]
    else:
        heart, is_out_of_range = _at_any_speed(recorded, segmenter, rng)
    count = min(count, len(heart) // _BLOCK * _BLOCK or len(heart))
    heart = heart[rng.integers(len(heart) - count + 1) :][:count]
    heart = _through_stethoscope(heart - heart.mean(), sounds, rng)

    name = rng.choice(NOISES, p=[_NOISE_SHARES[name] for name in NOISES])
    if rng.random() < _CLEAN_SHARE or not heart.any():
        return Mixture(heart, is_out_of_range=is_out_of_range)
    noise = at_level(_noise(name, count, sounds, rng), heart, rng.uniform(*_NOISE_DB.get(name, _SOUND_DB)))
    if name in ("hiss", "rumble") and rng.random() < _GATED_SHARE:
        gated = at_level(_gated_hiss(heart, rng), heart, rng.uniform(*_GATED_DB))
        name, noise = "hiss", gated + noise * (name == "rumble")
    covered = covered_share(heart, noise, segmenter.front_end) ** (_VOICE_EXPONENT if name == "voices" else 1)
    masking = min(1, covered / _FULLY_COVERED) ** _MASKING_EXPONENT
    return Mixture(heart + noise, NOISES.index(name), masking, is_out_of_range=is_out_of_range)


def _at_any_speed(heart: np.ndarray, segmenter: NetworkSegmenter, rng: Generator) -> tuple[np.ndarray, bool]:
    """The heart, at times as fast or slow as a file's wrong sample rate makes it; and whether that is out of range."""
    draw = rng.random()
    if draw >= _FAST_SHARE + _SLOW_SHARE or len(heart) < _SHORTEST_TO_SPEED_UP:
        return heart, False
    wanted_bpm = log_uniform(rng, *(_FAST_BPM if draw < _FAST_SHARE else _SLOW_BPM))
    if not (rate_bpm := segmenter(heart).heart_rate_bpm):
        return heart, False
    return soxr.resample(heart, wanted_bpm, rate_bpm), not _RANGE_BPM[0] < wanted_bpm < _RANGE_BPM[1]


def covered_share(heart: np.ndarray, noise: np.ndarray, front_end: FrontEnd) -> float:
    """Return the noise's mean share beside a faint murmur, over all frames and the bands of murmurs.

    A murmur shows in the gaps of a noise that comes and goes, so that covers less than a steady one of its power.
    """
    band_hz = mel_centres(*front_end.mel_layout[2:])
    bands = (band_hz >= _MURMUR_HZ[0]) & (band_hz <= _MURMUR_HZ[1])
    of_heart, added = (mel_power(part / heart.std(), front_end)[:, bands] for part in (heart, noise))
    murmur = _MURMUR_RATIO * np.exp(np.log(of_heart + _PAUSE_FLOOR * of_heart.mean(0)).mean(0))
    return float((added / (added + murmur)).mean())


def _through_stethoscope(heart: np.ndarray, sounds: Sounds, rng: Generator) -> np.ndarray:
    """The heart as it is, or duller, brighter or in bell mode, over the floor that every chest and device has."""
    response = rng.choice(["as it is", "tilted", "bell"], p=[0.4, 0.45, 0.15])
    if response == "as it is":
        return heart
    if response == "tilted":
        heart = tilted(heart, log_uniform(rng, 22, 150), rng.uniform(-1, 3.2))
    if rng.random() < _FLOOR_SHARE:
        steady = band_noise(len(heart), log_uniform(rng, 50, 250), rng.uniform(0.3, 1.5), rng)
        floor = _noise("breathing", len(heart), sounds, rng) if rng.random() < 0.5 else steady
        heart = heart + at_level(floor, heart, rng.uniform(*_FLOOR_DB))
    if response == "bell" or rng.random() < 0.3:
        heart = tilted(heart, log_uniform(rng, 80, 500), rng.uniform(2, 8))
    return heart + at_level(rng.normal(size=len(heart)), heart, rng.uniform(*_DEVICE_HISS_DB))


def _gated_hiss(heart: np.ndarray, rng: Generator) -> np.ndarray:
    """A hiss that opens with each loud sound, as a noise gate leaves it."""
    held = np.ones(round(log_uniform(rng, 0.02, 0.15) * RATE_HZ))
    envelope = np.convolve(np.abs(band_pass(heart, 25, 0, RATE_HZ)), held, "same")
    return envelope ** rng.uniform(0.6, 1.5) * tilted(rng.normal(size=len(heart)), 50, rng.uniform(-0.3, 0.8))


def _noise(name: str, count: int, sounds: Sounds, rng: Generator) -> np.ndarray:
    if name == "rumble":
        return rumble(count, rng)
    if name == "hiss":
        return tilted(rng.normal(size=count), 50, rng.uniform(-0.3, 0.8))
    other = [kind for kind in sounds if kind not in (VOICE, LUNGS)]
    recorded = {"voices": VOICE, "breathing": LUNGS}.get(name, rng.choice(other or [""]))
    generated = {"voices": "speech", "breathing": "breathing"}.get(name, rng.choice(["music", "rustle", "handling"]))

    def source() -> np.ndarray:
        if recorded in sounds and rng.random() < 0.8:
            return recorded_sound(sounds[recorded], name != "other", count / RATE_HZ, rng)
        return other_sound(generated, count / RATE_HZ, int(rng.integers(2**32)))

    speakers = rng.choice([1, 1, 1, 1, 2, 5, 12]) if name == "voices" else 1
    return tilted(np.sum([source() for _ in range(speakers)], axis=0), 150, rng.uniform(-0.3, 1))
