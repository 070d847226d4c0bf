"""The simulator as a corpus: patients with several recordings, heard through three stethoscopes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate

_POSITIVE_OF_EVERY_FIVE = {"bell": (0, 2, 4), "diaphragm": (0, 2), "phone": (1, 3)}
"""Which of a stethoscope's patients are positive. As in real corpora, their share differs by stethoscope."""
_RATE_BPM = (52, 125)
_DURATION_S = (5, 13)
_POOR_QUALITY_SHARE, _POOR_NOISE_LEVEL = 0.06, 0.25


def write_examples(folder: Path) -> None:
    """Write a normal heart and a murmur."""
    folder.mkdir(exist_ok=True)
    for name, heart in {"normal": Heart(), "murmur": Heart(murmur="systolic")}.items():
        soundfile.write(folder / f"simulated_{name}.wav", simulate(12, heart, seed=1)[0], RATE_HZ)


def write_corpus(folder: Path, patients: int, seed: int) -> list[Recording]:
    """Write WAV files of simulated patients into `folder`, and return their recordings.

    A patient depends on the seed and their number alone, so a larger corpus holds a smaller one.
    """
    recordings = []
    for patient in range(patients):
        rng = np.random.default_rng([seed, patient])
        device = list(STETHOSCOPES)[patient % len(STETHOSCOPES)]
        number_on_device = patient // len(STETHOSCOPES)
        is_positive = number_on_device % 5 in _POSITIVE_OF_EVERY_FIVE[device]
        finding = rng.choice(["systolic", "diastolic", "gallop"], p=[0.65, 0.2, 0.15]) if is_positive else None
        heart = Heart(
            rate_bpm=rng.uniform(*_RATE_BPM),
            murmur=finding if finding in ("systolic", "diastolic") else None,
            murmur_level=rng.uniform(0.08, 0.35),
            third_sound=finding == "gallop",
            pitch_hz=rng.uniform(40, 62),
            s2_level=rng.uniform(0.5, 1.1),
        )
        for take in range(rng.integers(1, 4)):
            poor = bool(rng.random() < _POOR_QUALITY_SHARE)
            noise_level = _POOR_NOISE_LEVEL if poor else STETHOSCOPES[device].noise_level
            stethoscope = replace(STETHOSCOPES[device], noise_level=noise_level)
            visit = replace(heart, rate_bpm=heart.rate_bpm * rng.uniform(0.93, 1.07))
            samples, states = simulate(rng.uniform(*_DURATION_S), visit, stethoscope, int(rng.integers(2**32)))
            file = folder / f"p{patient:04d}-{take}.wav"
            soundfile.write(file, samples, RATE_HZ, "PCM_16")
            recordings.append(
                Recording(
                    name=file.stem,
                    file=file,
                    source=f"simulated-{device}",
                    group=f"p{patient:04d}",
                    labels={"abnormal": is_positive, "murmur": heart.murmur is not None},
                    poor_quality=poor,
                    states=states,
                )
            )
    return recordings
