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
from pcgflow.corpora.simulated.varied_hearts import varied_heart
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.segmenter import phases_at
from pcgflow.models.training.augmentation.recorded_sounds import Sounds, no_heart
from pcgflow.models.training.screening.acoustics import at_level, rumble, tilted
from pcgflow.models.training.screening.statenet import NO_HEART, POOR, UNKNOWN_STATE

NO_STATES = np.empty((0, 3))
_LONGEST_SECONDS = 20
_OTHER_SECONDS = 8
_SIMULATED_SECONDS = 8
_S1 = 0
_S2 = 2
_PHASES_PER_BEAT = 4

_LOUD_MURMUR_SHARE, _CONTINUOUS_SHARE = 0.25, 0.3
_BACKGROUND_SHARE = 0.15
_RUMBLE_SHARE, _RUMBLE_DB = 0.55, (-7, 3)
_DULL_SHARE, _FLOOR_DB = 0.5, (-45, -12)
_PAUSE_SHARE = 0.7
_PAUSE_SECONDS, _BESIDE_PAUSE_SECONDS = (2, 4.5), (4, 6)
_PAUSE_SHARES = {"background": 0.2, "handling": 0.4, "other": 0.4}
_PAUSE_DB, _HANDLING_DB = (-45, 18), (-20, 18)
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
        heard = _dulled(heart, rng) if rng.random() < _DULL_SHARE else heart
        heard = heard + at_level(rumble(len(heard), rng), heard, rng.uniform(*_RUMBLE_DB))
        yield clip._replace(samples=heard)
        yield Clip(NO_HEART, _without_rhythm(heard, rng)[: _OTHER_SECONDS * RATE_HZ])
    if rng.random() < _BACKGROUND_SHARE:
        # The recording's noise alone, lest the stethoscope give the hearts away.
        yield Clip(NO_HEART, _without_rhythm(heart, rng)[: _OTHER_SECONDS * RATE_HZ])


def _dulled(heart: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the heart through a stethoscope that leaves little of it but the lowest octaves, over its own noise."""
    dull = tilted(heart, log_uniform(rng, 30, 120), rng.uniform(1, 4))
    floor = tilted(rng.normal(size=len(heart)), log_uniform(rng, 30, 200), rng.uniform(0.5, 3))
    return dull + at_level(floor, dull, rng.uniform(*_FLOOR_DB))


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
    is_continuous = rng.random() < _CONTINUOUS_SHARE
    length_phases = rng.uniform(3.5, 4) if is_continuous else rng.uniform(1.2, 2.6)
    share_passed = (phases - start_phase) % _PHASES_PER_BEAT / length_phases
    arch = np.sin(np.pi * np.minimum(share_passed, 1)).clip(0)
    sharpness = rng.uniform(0.2, 1.5)
    envelope = np.maximum(arch**sharpness, is_continuous * rng.uniform(0, 0.45)) * (phases >= 0)

    low_hz = log_uniform(rng, 30, 200)
    white = rng.normal(size=len(heart))
    high_hz = low_hz * rng.uniform(1.5, 4)
    noise = band_pass(white, low_hz, high_hz, RATE_HZ, order=1)
    gain_over_heart = 10 ** rng.uniform(0, 0.8)
    return envelope * noise * (heart.std() / noise.std() * gain_over_heart)


def _simulated_heart(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    heart = varied_heart(_SIMULATED_SECONDS, rng)
    return _dulled(heart.samples, rng) if rng.random() < _DULL_SHARE / 2 else heart.samples, heart.spans


def _pause(kind: str, heart: np.ndarray, seconds: float, sounds: Sounds, rng: np.random.Generator) -> np.ndarray:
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
    kind = rng.choice(list(_PAUSE_SHARES), p=list(_PAUSE_SHARES.values()))
    level_db = rng.uniform(*(_HANDLING_DB if kind == "handling" else _PAUSE_DB))
    level = band_pass(heart, 25, 0, RATE_HZ).std() * 10 ** (level_db / 20)
    spans = clip.spans[clip.spans[:, 0] < len(heart) / RATE_HZ]
    samples, pauses = heart, []
    for place in places:
        place += len(samples) - len(heart)
        seconds, place_s = rng.uniform(*_PAUSE_SECONDS), place / RATE_HZ
        pause = _pause(kind, heart, seconds, sounds, rng)
        samples = np.insert(samples, place, pause * (level / max(float(pause.std()), 1e-9)))
        spans = np.vstack(
            [spans[spans[:, 1] <= place_s], spans[spans[:, 0] >= place_s] + np.array([seconds, seconds, 0])]
        )
        pauses.append((place_s, place_s + seconds))
    return Clip(UNKNOWN_STATE, samples, spans, tuple(pauses))
