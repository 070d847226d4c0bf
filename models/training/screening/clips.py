"""The clips that the network learns from: recorded and simulated hearts, and sounds that are no heart.

ECGs and pulse waves are left to the judge. This network sees no spectrum, and would refuse evenly spaced beats too.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import log_uniform, other_sound
from pcgflow.corpora.simulated.varied_hearts import band_noise, varied_heart
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.segmenter import phases_at
from pcgflow.models.training.augmentation.recorded_sounds import Sounds, no_heart
from pcgflow.models.training.screening.statenet import NO_HEART, POOR, UNKNOWN_STATE

NO_STATES = np.empty((0, 3))
_LONGEST_SECONDS = 20
_OTHER_SECONDS = 8
_SIMULATED_SECONDS = 8
_S1 = 0
_S2 = 2
_PHASES_PER_BEAT = 4

_LOUD_MURMUR_SHARE = 0.25
_BACKGROUND_SHARE = 0.15
_RUMBLE_SHARE, _RUMBLE_DB = 0.45, (-7, 2)
_PAUSE_SHARE = 0.7
_PAUSE_SECONDS, _BESIDE_PAUSE_SECONDS, _PAUSE_DB = (2, 4.5), (4, 6), (-45, 18)
_BRIEF_SHARE, _BRIEF_SECONDS = 0.5, (0.9, 3.2)
_OTHER_SOUNDS_PER_RECORDING = 1.7
_SIMULATED_HEARTS_PER_RECORDING = 0.7


class Clip(NamedTuple):
    """One recording for the network, with rows of start, end and state where those are known."""

    mark: int
    """What its frames are outside the `spans`: `UNKNOWN_STATE`, `NO_HEART` or `POOR`."""
    samples: np.ndarray
    spans: np.ndarray = NO_STATES
    pauses: tuple[tuple[float, float], ...] = ()
    """The start and end of each stretch without a heart."""


def make_clips(
    recordings: pd.DataFrame, states: Mapping[str, np.ndarray], root: Path, sounds: Sounds, rng: np.random.Generator
) -> Iterator[Clip]:
    """Yield clips of the recordings, and others in proportion."""
    for row in recordings.itertuples():
        samples = read_audio(root / row.path).samples
        if row.poor_quality:
            yield Clip(POOR, samples[: _LONGEST_SECONDS * RATE_HZ])
        else:
            yield from _clips_of_heart(samples, states.get(row.id, NO_STATES), sounds, rng)
    for _ in range(round(len(recordings) * _OTHER_SOUNDS_PER_RECORDING)):
        yield Clip(NO_HEART, no_heart(sounds, _OTHER_SECONDS, rng))
    for _ in range(round(len(recordings) * _SIMULATED_HEARTS_PER_RECORDING)):
        clip = Clip(UNKNOWN_STATE, *_simulated_heart(rng))
        yield _with_pause(clip, sounds, rng) if rng.random() < _PAUSE_SHARE / 3 else clip


def _clips_of_heart(samples: np.ndarray, spans: np.ndarray, sounds: Sounds, rng: np.random.Generator) -> Iterator[Clip]:
    """Yield the heart, and sometimes further clips made from it."""
    first, last = (
        (round(seconds * RATE_HZ) for seconds in (spans[0, 0], spans[-1, 1])) if len(spans) else (0, len(samples))
    )
    size = _LONGEST_SECONDS * RATE_HZ
    start = first + rng.integers(max(1, last - first - size))
    heart = samples[start : min(start + size, max(last, start + 4 * RATE_HZ))]
    heart = heart - heart.mean()
    clip = Clip(UNKNOWN_STATE, heart, spans - [start / RATE_HZ, start / RATE_HZ, 0])
    yield clip
    if rng.random() < _PAUSE_SHARE:
        yield _with_pause(clip, sounds, rng)
    if len(spans) and rng.random() < _LOUD_MURMUR_SHARE:
        yield clip._replace(samples=heart + _loud_murmur(heart, clip.spans, rng))
    if len(spans) and rng.random() < _RUMBLE_SHARE:
        level = band_pass(heart, 25, 0, RATE_HZ).std() * 10 ** (rng.uniform(*_RUMBLE_DB) / 20)
        yield clip._replace(samples=heart + level * _rumble(len(heart), rng))
        yield Clip(NO_HEART, _without_rhythm(heart + level * _rumble(len(heart), rng), rng)[: _OTHER_SECONDS * RATE_HZ])
    if rng.random() < _BACKGROUND_SHARE:
        # The recording's noise alone, lest the stethoscope give the hearts away.
        yield Clip(NO_HEART, _without_rhythm(heart, rng)[: _OTHER_SECONDS * RATE_HZ])


def _rumble(count: int, rng: np.random.Generator) -> np.ndarray:
    """Noise in the band of S1 and S2, where it is hardest to tell from them."""
    return band_noise(count, log_uniform(rng, 35, 110), rng.uniform(0.15, 0.6), rng)


def _without_rhythm(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return noise with the same spectrum."""
    spectrum = np.fft.rfft(samples)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(samples))


def _loud_murmur(heart: np.ndarray, spans: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a murmur that drowns S1 and S2.

    Such hearts are rare in the corpora, and the last that should be refused.
    """
    phases = phases_at(spans, np.arange(len(heart)) / RATE_HZ)
    start_phase = rng.uniform(0, 1.2) + rng.choice([_S1, _S1, _S2])
    length_phases = rng.uniform(1.2, 2.6) if rng.random() < 0.8 else rng.uniform(3.5, 4)
    share_passed = (phases - start_phase) % _PHASES_PER_BEAT / length_phases
    arch = np.sin(np.pi * np.minimum(share_passed, 1)).clip(0)
    sharpness = rng.uniform(0.2, 1.5)
    envelope = arch**sharpness * (phases >= 0)

    low_hz = rng.uniform(30, 130)
    white = rng.normal(size=len(heart))
    high_hz = low_hz * rng.uniform(1.5, 4)
    noise = band_pass(white, low_hz, high_hz, RATE_HZ, order=1)
    gain_over_heart = 10 ** rng.uniform(0, 0.8)
    return envelope * noise * (heart.std() / noise.std() * gain_over_heart)


def _simulated_heart(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    heart = varied_heart(_SIMULATED_SECONDS, rng)
    return heart.samples, heart.spans


def _pause(heart: np.ndarray, seconds: float, sounds: Sounds, rng: np.random.Generator) -> np.ndarray:
    kind = rng.choice(["background", "handling", "other"], p=[0.2, 0.35, 0.45])
    if kind == "background":
        return np.resize(_without_rhythm(heart, rng), round(seconds * RATE_HZ))
    return (
        other_sound(kind, seconds, int(rng.integers(2**32))) if kind == "handling" else no_heart(sounds, seconds, rng)
    )


def _with_pause(clip: Clip, sounds: Sounds, rng: np.random.Generator) -> Clip:
    """Return a piece of the heart with something else before, inside or after it, or a brief piece between two."""
    is_brief = rng.random() < _BRIEF_SHARE
    heart = clip.samples[: round(rng.uniform(*(_BRIEF_SECONDS if is_brief else _BESIDE_PAUSE_SECONDS)) * RATE_HZ)]
    places = [0, len(heart)] if is_brief else [int(rng.choice([0, len(heart), int(rng.integers(len(heart)))]))]
    level = band_pass(heart, 25, 0, RATE_HZ).std() * 10 ** (rng.uniform(*_PAUSE_DB) / 20)
    spans = clip.spans[clip.spans[:, 0] < len(heart) / RATE_HZ]
    samples, pauses = heart, []
    for place in places:
        place += len(samples) - len(heart)
        seconds, place_s = rng.uniform(*_PAUSE_SECONDS), place / RATE_HZ
        pause = _pause(heart, seconds, sounds, rng)
        samples = np.insert(samples, place, pause * (level / max(float(pause.std()), 1e-9)))
        spans = np.vstack(
            [spans[spans[:, 1] <= place_s], spans[spans[:, 0] >= place_s] + np.array([seconds, seconds, 0])]
        )
        pauses.append((place_s, place_s + seconds))
    return Clip(UNKNOWN_STATE, samples, spans, tuple(pauses))
