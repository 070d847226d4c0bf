"""Synthetic speech for training, from espeak-ng. It adds languages and counting to LibriSpeech's read English."""

import logging
import shutil
import subprocess
from pathlib import Path

import numpy as np

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.models.training.augmentation.recorded_sounds import VOICE, Sounds, read_sounds

log = logging.getLogger(__name__)

_WORDS = (
    "one two three four five six seven eight nine ten ninety-nine breathe in out slowly hold it now again please "
    "lie on your left side sit up lean forward good thank you nearly done mother is here does that hurt how long "
    "have you had the cough when did it start doctor nurse next room window morning evening water tablet blood "
    "pressure yes no maybe hello very well look at me little warm cold hand arm shoulder deep normal quiet moment "
    "open door"
)
_LANGUAGES = ("en", "en-us", "pt-br", "es", "it", "ru", "hi", "tr")
_VARIANTS = ("m1", "m2", "m4", "m5", "m7", "f1", "f2", "f4", "f5", "croak", "klatt", "klatt2", "whisperf")
"""The tests speak with other languages and variants."""
_CLIPS = 150


def check_voices() -> None:
    """Raise `PcgflowError` if `write_voices` would lack its program."""
    if not shutil.which("espeak-ng"):
        raise PcgflowError("The voices for training need espeak-ng; install it.")


def write_voices(target: Path) -> None:
    """Write clips of random words into `target`: sentences, and single words at an even pace."""
    target.mkdir(parents=True)
    rng = np.random.default_rng(0)
    for number in range(_CLIPS):
        voice = f"{rng.choice(_LANGUAGES)}+{rng.choice(_VARIANTS)}"
        options = ["-v", voice, "-s", str(rng.integers(110, 210)), "-p", str(rng.integers(15, 85))]
        text = str(rng.choice([" ", ", ", ". "])).join(rng.choice(_WORDS.split(), rng.integers(8, 16))) + "."
        subprocess.run(["espeak-ng", *options, "-w", target / f"voice_{number}.wav", text], check=True)


def training_sounds(folder: Path | None, voices: Path) -> dict[str, Sounds]:
    """Return the sounds in `folder` for `train` and `val`. The voices are spoken into `voices`, once."""
    if folder is None:
        log.warning("Without --sounds, the networks learn only from generated sounds what is no heart.")
        return {"train": {}, "val": {}}
    if not voices.exists():
        with replacing(voices) as draft:
            write_voices(draft)
    train = read_sounds(folder, "train")
    train[VOICE] = train.get(VOICE, []) + read_sounds(voices, "train")[VOICE]
    return {"train": train, "val": read_sounds(folder, "val")}
