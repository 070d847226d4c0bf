"""The clips that the screening model learns from: recorded and simulated hearts, and sounds that are no heart."""

from collections.abc import Iterator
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
from pcgflow.features.segmentation.segmenter import shipped_segmenter

_CLIP_SECONDS = {"train": (8.0, 10.0), "val": (2.0, 10.0)}
_SIMULATED_SECONDS = 8
_S1 = 0
_S2 = 2
_PHASES_PER_BEAT = 4

# One draw for each recording decides between these three, so no recording gets two of them.
_MIXED_SHARE = 0.25
_LOUD_MURMUR_SHARE = 0.25
_BACKGROUND_SHARE = 0.2

_TONE_BURST_SHARE = 0.4
_OVERTONES = 6
_BURST_PEAK_S = 0.04


class Clip(NamedTuple):
    """One example for the screening model."""

    source: str
    is_heart: bool
    samples: np.ndarray


def make_clips(
    recordings: pd.DataFrame, root: Path, split: str, per_source: int, rng: np.random.Generator
) -> list[Clip]:
    """Return clips of the recordings, and generated ones in proportion to `per_source`."""
    clips: list[Clip] = []
    for source, path in zip(recordings["source"], recordings["path"], strict=True):
        clips += _recorded_clips(source, read_audio(root / path).samples, split, rng)
    for _ in range(per_source // 3):
        for kind in KINDS:
            seconds = rng.uniform(*_CLIP_SECONDS[split])
            clips.append(Clip(kind, False, other_sound(kind, seconds, _seed(rng))))
    if split == "train":
        # Without simulated hearts, all that is generated would count as no heart.
        for _ in range(per_source // 2):
            clips.append(Clip("simulated", True, _simulated_heart(rng)))
    return clips


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


def _recorded_clips(source: str, samples: np.ndarray, split: str, rng: np.random.Generator) -> Iterator[Clip]:
    """Yield the heart, perhaps with another sound behind it, and sometimes a second clip made from it."""
    size = round(rng.uniform(*_CLIP_SECONDS[split]) * RATE_HZ)
    start = rng.integers(max(1, len(samples) - size))
    heart = samples[start : start + size] - samples.mean()
    other = other_sound(rng.choice(list(KINDS)), len(heart) / RATE_HZ, _seed(rng))
    other *= heart.std() / other.std()
    rhythmless = _without_rhythm(heart, rng)
    choice = rng.random()
    other_gain = rng.uniform(0.05, 0.5)

    if split != "train" or choice >= _MIXED_SHARE:
        other_gain = 0
    yield Clip(source, True, heart + other * other_gain)
    if split == "train" and _MIXED_SHARE < choice < _MIXED_SHARE + _LOUD_MURMUR_SHARE:
        yield Clip(source, True, heart + _loud_murmur(heart, rng))
    if choice > 1 - _BACKGROUND_SHARE:
        # The recording's noise alone, lest the stethoscope give the hearts away.
        yield Clip("background", False, rhythmless + other * rng.choice([0, 0.5, 1, 3]))


def _without_rhythm(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return noise with the same spectrum."""
    spectrum = np.fft.rfft(samples)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(samples))


def _loud_murmur(heart: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a murmur that drowns S1 and S2.

    Such hearts are rare in the corpora, and the last that should be refused.
    """
    phases = shipped_segmenter()(heart).phases(np.arange(len(heart)) / RATE_HZ)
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


def _simulated_heart(rng: np.random.Generator) -> np.ndarray:
    heart = Heart(
        rate_bpm=rng.uniform(40, 180),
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
    speed = rng.uniform(0.9, 1.3)
    return soxr.resample(samples, RATE_HZ * speed, RATE_HZ)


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
