"""Seeded damage to the inputs of the parsers that we wrote. Each must give a result, or a `PcgflowError`."""

import io
import logging
import random
from pathlib import Path

import numpy as np
import soundfile

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.own.folder import read_tasks
from pcgflow.corpora.params import Words

PIECES = [b"", b"\0", b"\xff\xff\xff\x7f", b"\n", b" ", b"-1", b"9" * 30, b"nan", b"1e999", b"LIST", b'"', b",", b"/"]
HEADER = b"r 2 2000 1000\nr.dat 16 200 12 0 0 0 0 ECG\nr.dat 16 200 12 0 0 0 0 PCG\n"
TABLE = b"patient,AS,label,site,Take 1,Take 2\n1,1,abnormal,AV,a,b\n2,0,normal,MV,c,d\n"
REACH = 100


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        place, piece = (
            rng.randrange(min(REACH, len(content))),
            rng.choice([*PIECES, rng.randbytes(1), rng.randbytes(4)]),
        )
        content[place : place + rng.choice([0, 1, len(piece), len(piece)])] = piece
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.2 else content)


def sound(form):
    soundfile.write(content := io.BytesIO(), np.sin(np.arange(2000) / 9), 2000, "PCM_16", format=form)
    return content.getvalue()


def fuzz(rounds):
    """Works in the current folder. Returns, for each parser, whether it gave both results and errors."""
    logging.disable()
    Path("clinic").mkdir()
    for name in "abcd":
        Path(f"clinic/{name}.wav").touch()
    Path("r.dat").write_bytes(sound("WAV"))
    parsers = {
        "a.wav": (sound("WAV"), read_audio),
        "a.aiff": (sound("AIFF"), read_audio),
        "r.hea": (HEADER, read_audio),
        "clinic/study.csv": (TABLE, lambda file: read_tasks(file.parent, None, rng.choice([[], ["AS"]]), Words())),
    }
    outcomes = {name: set() for name in parsers}
    for seed in range(rounds):
        rng = random.Random(seed)
        for name, (content, parse) in parsers.items():
            Path(name).write_bytes(damaged(content, rng))
            try:
                outcomes[name].add(bool(parse(Path(name))))
            except PcgflowError:
                outcomes[name].add(False)
            except Exception as error:
                raise AssertionError(f"{name}, seed {seed}: {Path(name).read_bytes()[:REACH]}") from error
    return [len(found) == 2 for found in outcomes.values()]
