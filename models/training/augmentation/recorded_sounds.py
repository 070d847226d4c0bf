"""Sounds that are no heart: generated ones, and recorded ones from ESC-10, Sonic Pi, KAUH's lungs and LibriSpeech."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
import soxr

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import KINDS, log_uniform, other_sound

_HELD_OUT = {"val": ("Rooster", "perc", "mehackit"), "test": ("Person sneeze", "Helicopter", "tabla", "guit")}
"""Whole kinds. The others train, as do two in three of KAUH's people and nine in ten of LibriSpeech's speakers."""
_LIBRISPEECH_NAME = re.compile(r"(\d+)-\d+-\d{4}\.flac")
_KAUH_NAME = re.compile(r"[BDE]P(\d+)_")
LUNGS, VOICE = "lungs", "voice"
_GENERATED = [*KINDS, "breathing", "rustle", "music", "handling"]
KEPT_HZ = 4 * RATE_HZ
_SPEED = (0.25, 1.6)
"""Slowing a sound brings its high pitches down into the band that a stethoscope has."""
_HUMAN_SPEED = (0.55, 1.4)
_HIT_SECONDS = 1.5
_BEAT_S = (0.25, 1.0)

Sounds = dict[str, list[np.ndarray]]
"""Samples at `KEPT_HZ`, by kind."""


def kind_of(file: Path) -> str:
    """Return `Rain` for `002 - Rain/1-17367-A.ogg`, and `bd` for `bd_808.flac`."""
    if _KAUH_NAME.match(file.name):
        return LUNGS
    if _LIBRISPEECH_NAME.match(file.name):
        return VOICE
    return file.parent.name.split(" - ")[-1] if file.name[0].isdigit() else file.stem.split("_")[0]


def _split_of(file: Path) -> str:
    if person := _KAUH_NAME.match(file.name):
        return "test" if int(person[1]) % 3 == 0 else "train"
    if speaker := _LIBRISPEECH_NAME.match(file.name):
        return "val" if int(speaker[1]) % 10 == 0 else "train"
    return next((split for split, kinds in _HELD_OUT.items() if kind_of(file) in kinds), "train")


def sound_files(folder: Path, split: str) -> list[Path]:
    """Return the files of the kinds of a split."""
    files = [file for file in find_audio(folder) if _split_of(file) == split]
    if not files:
        raise PcgflowError(f"{folder} has no sounds for the {split} split; put ESC-10 and Sonic Pi's samples there.")
    return files


def read_sounds(folder: Path, split: str) -> Sounds:
    """Return the sounds of a split."""
    sounds = defaultdict(list)
    for file in sound_files(folder, split):
        samples, rate_hz = soundfile.read(file, dtype="float32", always_2d=True)
        if np.ptp(samples):
            sounds[kind_of(file)].append(soxr.resample(samples.mean(axis=1), rate_hz, KEPT_HZ))
    return dict(sounds)


def no_heart(sounds: Sounds, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Return a generated sound or one of `sounds`. Voices and lungs, which a stethoscope hears most, come most."""
    kind = rng.choice([VOICE, LUNGS, rng.choice(sorted(sounds) or [""]), ""], p=[0.3, 0.16, 0.18, 0.36])
    if kind in sounds:
        return recorded_sound(sounds[kind], kind in (VOICE, LUNGS), seconds, rng)
    return other_sound(rng.choice(_GENERATED), seconds, int(rng.integers(2**32)))


def recorded_sound(of_kind: list[np.ndarray], is_human: bool, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Return sounds of one kind at another speed. Long ones follow each other, and short ones are played in time."""
    speed = log_uniform(rng, *(_HUMAN_SPEED if is_human else _SPEED)) if rng.random() < 0.6 else 1
    chosen = rng.integers(len(of_kind), size=rng.integers(1, 4))
    parts = [soxr.resample(of_kind[number], KEPT_HZ * speed, RATE_HZ) for number in chosen]
    beat = round(rng.uniform(*_BEAT_S) * RATE_HZ)

    count = round(seconds * RATE_HZ)
    sound = np.zeros(count, np.float32)
    start = 0
    while start < count:
        part = parts[rng.integers(len(parts))]
        is_hit = len(part) < _HIT_SECONDS * RATE_HZ
        if len(part) > count:
            part = part[rng.integers(len(part) - count) :]
        room = sound[start : start + len(part)]
        room += part[: len(room)] / max(float(np.abs(part).max()), 1e-9)
        start += beat if is_hit else len(part)
    return sound + sound.std() * log_uniform(rng, 1e-3, 0.1) * rng.standard_normal(count, np.float32) + 1e-9
