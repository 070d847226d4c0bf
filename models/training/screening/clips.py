"""The clips that the network learns from: recorded and simulated hearts, and sounds that are no heart."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soxr

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import Span
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate
from pcgflow.corpora.simulated.other_sounds import KINDS, other_sound
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.segmenter import phases_at
from pcgflow.models.training.screening.recorded_sounds import Sounds, recorded_sound

NO_STATES = np.empty((0, 3))
_LONGEST_SECONDS = 20
_OTHER_SECONDS = 8
_SIMULATED_SECONDS = 8
_S1 = 0
_S2 = 2
_PHASES_PER_BEAT = 4

_GENERATED = [*KINDS, "breathing", "breathing"]
"""Lungs are what a stethoscope most often hears in place of a heart, and no licensed recording of them is at hand."""
_MIXED_SHARE = 0.2
_LOUD_MURMUR_SHARE = 0.25
_BACKGROUND_SHARE = 0.15
_RECORDINGS_PER_OTHER_SOUND = 0.7
_RECORDINGS_PER_SIMULATED_HEART = 6

_TONE_BURST_SHARE = 0.4
_OVERTONES = 6
_BURST_PEAK_S = 0.04


class Clip(NamedTuple):
    """One recording for the network, with rows of start, end and state where those are known."""

    is_heart: bool
    samples: np.ndarray
    spans: np.ndarray = NO_STATES


def make_clips(
    recordings: pd.DataFrame, states: Mapping[str, np.ndarray], root: Path, sounds: Sounds, rng: np.random.Generator
) -> Iterator[Clip]:
    """Yield clips of the recordings, and others in proportion."""
    for name, path in zip(recordings["id"], recordings["path"], strict=True):
        yield from _recorded_clips(read_audio(root / path).samples, states.get(name, NO_STATES), sounds, rng)
    for _ in range(round(len(recordings) / _RECORDINGS_PER_OTHER_SOUND)):
        yield Clip(False, no_heart(sounds, _OTHER_SECONDS, rng))
    # Without simulated hearts, all that is generated would count as no heart.
    for _ in range(len(recordings) // _RECORDINGS_PER_SIMULATED_HEART):
        yield _simulated_heart(rng)


def no_heart(sounds: Sounds, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Return a recorded sound or a generated one."""
    if sounds and rng.random() < 0.5:
        return recorded_sound(sounds, seconds, rng)
    return other_sound(rng.choice(_GENERATED), seconds, _seed(rng))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


def _recorded_clips(samples: np.ndarray, spans: np.ndarray, sounds: Sounds, rng: np.random.Generator) -> Iterator[Clip]:
    """Yield the heart, perhaps with another sound behind it, and sometimes further clips made from it."""
    size = _LONGEST_SECONDS * RATE_HZ
    start = rng.integers(max(1, len(samples) - size))
    heart = samples[start : start + size] - samples.mean()
    spans = spans - [start / RATE_HZ, start / RATE_HZ, 0]

    def other(count: int) -> np.ndarray:
        sound = np.resize(no_heart(sounds, _OTHER_SECONDS, rng), count)
        return sound * (heart.std() / max(float(sound.std()), 1e-9))

    is_mixed = rng.random() < _MIXED_SHARE
    yield Clip(True, heart + other(len(heart)) * rng.uniform(0.05, 0.5) if is_mixed else heart, spans)
    if len(spans) and rng.random() < _LOUD_MURMUR_SHARE:
        yield Clip(True, heart + _loud_murmur(heart, spans, rng), spans)
    if rng.random() < _BACKGROUND_SHARE:
        # The recording's noise alone, lest the stethoscope give the hearts away.
        rhythmless = _without_rhythm(heart, rng)[: _OTHER_SECONDS * RATE_HZ]
        yield Clip(False, rhythmless + other(len(rhythmless)) * rng.choice([0, 0.5, 1, 3]))


def _without_rhythm(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return noise with the same spectrum."""
    spectrum = np.fft.rfft(samples)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(samples))


def _loud_murmur(heart: np.ndarray, spans: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a murmur that drowns S1 and S2.

    Such hearts are rare in the corpora, and the last that should be refused.
    """
    phases = phases_at(spans, np.arange(len(heart)) / RATE_HZ)
    start_phase = rng.uniform(0, 1.2) + rng.choice([_S1, _S1, _S1, _S2])
    length_phases = rng.uniform(1.2, 2.6)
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


def _simulated_heart(rng: np.random.Generator) -> Clip:
    heart = Heart(
        rate_bpm=rng.uniform(30, 190),
        irregularity=rng.choice([0, 0.03, 0.2]),
        murmur=(None, None, "systolic", "diastolic")[rng.integers(4)],
        murmur_level=10 ** rng.uniform(-1, 0.3),
        third_sound=rng.random() < 0.15,
        pitch_hz=rng.uniform(30, 100),
        s2_level=rng.uniform(0.3, 1.3),
    )
    stethoscope = STETHOSCOPES[rng.choice(list(STETHOSCOPES))]
    stethoscope = replace(stethoscope, noise_level=10 ** rng.uniform(-3, -0.8))
    samples, states = simulate(_SIMULATED_SECONDS, heart, stethoscope, _seed(rng))
    if rng.random() < _TONE_BURST_SHARE:
        bursts = _tone_bursts(len(samples), states, heart, rng)
        remaining_gain = 10 ** rng.uniform(-3.5, -0.5)
        samples = bursts + samples * remaining_gain
    speed = rng.uniform(0.9, 1.2)
    return Clip(True, soxr.resample(samples, RATE_HZ * speed, RATE_HZ), np.array(states) / [speed, speed, 1])


def _tone_bursts(count: int, states: list[Span], heart: Heart, rng: np.random.Generator) -> np.ndarray:
    """Return S1 and S2 as manikins and teaching recordings make them: a tone with overtones, and silence between."""
    overtone_levels = rng.random(_OVERTONES)
    overtone_present = rng.random(_OVERTONES) < 0.5
    overtone_gains = overtone_levels * overtone_present * 10 ** rng.uniform(-1.5, -0.3)
    harmonics = np.arange(2, 2 + _OVERTONES)[:, None]
    rise_s = rng.uniform(0.005, 0.02)
    fall_s_by_state = rng.uniform(0.01, 0.03, _S2 + 1)

    times_s = np.arange(count) / RATE_HZ
    sound = np.zeros(count)
    for start_s, _, state in states:
        if state not in (_S1, _S2):
            continue
        pitch_ratio = 1.2 if state == _S2 else 1
        level = heart.s2_level if state == _S2 else 1
        from_peak_s = times_s - start_s - _BURST_PEAK_S
        angle = 2 * np.pi * heart.pitch_hz * pitch_ratio * from_peak_s
        tone = np.sin(angle) + overtone_gains @ np.sin(harmonics * angle)
        width_s = np.where(from_peak_s < 0, rise_s, fall_s_by_state[state])
        envelope = np.exp(-0.5 * (from_peak_s / width_s) ** 2)
        sound += tone * envelope * level
    return sound
