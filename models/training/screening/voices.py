"""Synthetic speech for training, from espeak-ng and from any of Piper's voices that are at hand."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import soundfile

from pcgflow.common.errors import PcgflowError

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
_CLIPS = {"espeak": 150, "piper": 90}


def check_voices(sounds: Path) -> None:
    """Raise `PcgflowError` if `write_voices` would lack a program or a file."""
    if not shutil.which("espeak-ng"):
        raise PcgflowError("The voices for training need espeak-ng; install it.")
    for model in _piper_voices(sounds):
        if not Path(f"{model}.json").is_file():
            raise PcgflowError(f"The Piper voice {model} needs {model.name}.json beside it; download that too.")


def write_voices(target: Path, sounds: Path) -> None:
    """Write clips of random words into `target`: sentences, and single words at an even pace.

    Piper's voices are looked for in the folder `sounds`.
    """
    target.mkdir(parents=True)
    rng = np.random.default_rng(0)
    for number in range(_CLIPS["espeak"]):
        voice = f"{rng.choice(_LANGUAGES)}+{rng.choice(_VARIANTS)}"
        options = ["-v", voice, "-s", str(rng.integers(110, 210)), "-p", str(rng.integers(15, 85))]
        subprocess.run(["espeak-ng", *options, "-w", target / f"voice_{number}.wav", _text(rng)], check=True)
    for model in _piper_voices(sounds):
        _speak_with_piper(model, target, rng)


def _piper_voices(sounds: Path) -> list[Path]:
    return sorted(sounds.rglob("*.onnx"))


def _text(rng: np.random.Generator) -> str:
    return str(rng.choice([" ", " ", ", ", ". "])).join(rng.choice(_WORDS.split(), rng.integers(8, 16))) + "."


def _speak_with_piper(model: Path, target: Path, rng: np.random.Generator) -> None:
    """A voice takes the numbers of espeak-ng's phonemes, with a pad after each, between a start and an end mark."""
    import onnxruntime

    config = json.loads(Path(f"{model}.json").read_bytes())
    numbers, session = config["phoneme_id_map"], onnxruntime.InferenceSession(model)
    for number in range(_CLIPS["piper"]):
        command = ["espeak-ng", "-q", "--ipa", "-v", config["espeak"]["voice"], _text(rng)]
        phonemes = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
        marks = "^" + phonemes.strip().replace("\n", ". ") + "."
        ids = [code for mark in marks if mark in numbers for code in (*numbers[mark], *numbers["_"])] + numbers["$"]
        scales = np.array([0.7, rng.uniform(0.8, 1.4), 0.9], np.float32)
        inputs = {"input": np.array([ids]), "input_lengths": np.array([len(ids)]), "scales": scales}
        samples = session.run(None, inputs)[0].ravel()
        soundfile.write(target / f"voice_{model.stem}-{number}.wav", samples, config["audio"]["sample_rate"])
