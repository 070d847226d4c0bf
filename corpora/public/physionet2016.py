"""PhysioNet/CinC Challenge 2016 training set (Liu et al., Physiol. Meas. 37, 2016; ODC-By 1.0)."""

import csv
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.io

from pcgflow.common.errors import PcgflowError
from pcgflow.common.forked_map import forked_map
from pcgflow.corpora.public.corpus import Distribution, PublicCorpus
from pcgflow.corpora.recording import STATE_NAMES, Recording, Span

_RATE_HZ = 2000
_LAST_STATE_S = 0.04
_NOISE_STARTS, _NOISE_ENDS = "(N", "N)"


def read(folder: Path) -> list[Recording]:
    """Return the labelled training recordings under `folder`."""
    # The official validation/ folder repeats training recordings, so only training-* is read.
    files = [path for path in sorted(folder.rglob("*")) if not path.name.startswith(".")]
    training = [path for path in files if re.fullmatch("training-[a-f]", path.parent.name)]
    audio = {path.stem: path for path in training if path.suffix == ".wav"}
    if not audio:
        return []
    groups = read_groups(files)
    if groups is None:
        raise PcgflowError("it lacks the annotations, which say who was recorded; unpack annotations.zip into it")
    labels = {row[0]: row[1] for row in _rows([p for p in training if p.name == "REFERENCE.csv"])}
    quality = {row[0]: row[2] for row in _rows([p for p in training if p.name == "REFERENCE_withSQI.csv"])}
    state_files = {p.name.removesuffix("_StateAns.mat"): p for p in files if p.name.endswith("_StateAns.mat")}
    states = dict(zip(state_files, forked_map(read_states, list(state_files.values())), strict=True))
    return [
        Recording(
            name=name,
            file=audio[name],
            source=f"physionet2016-{name[0]}",
            group=groups.get(name),
            labels={"abnormal": label == "1", "murmur": None if label == "1" else False},
            poor_quality=quality.get(name) == "0",
            states=states.get(name, ()),
        )
        for name, label in sorted(labels.items())
        if name in audio
    ]


def read_groups(files: Iterable[Path]) -> dict[str, str] | None:
    """Return who was recorded, by the recording's name, or None if the appendix is not among the files."""
    appendix = next((p for p in files if re.fullmatch(r"Online.Appendix.training.set\.csv", p.name)), None)
    if appendix is None:
        return None
    with appendix.open(encoding="latin-1", newline="") as file:
        return {row["Challenge record name"].strip(): _group(row) for row in csv.DictReader(file)}


def read_states(path: Path) -> list[Span]:
    """Return the spans of a file of onsets. The last state's end is not given, so it lasts 40 ms here."""
    table = next(value for key, value in scipy.io.loadmat(path).items() if key.startswith("state_ans"))
    onsets = []
    for sample, label in table:
        onset_s = (float(sample.item()) - 1) / _RATE_HZ  # MATLAB counts from one.
        onsets.append((onset_s, str(np.asarray(label.item()).item())))
    onsets.append((onsets[-1][0] + _LAST_STATE_S, ""))
    spans = []
    noisy = False
    for (start, name), (end, _) in itertools.pairwise(onsets):
        if name in (_NOISE_STARTS, _NOISE_ENDS):
            noisy = name == _NOISE_STARTS
        elif not noisy and end > start:
            spans.append((start, end, STATE_NAMES.index(name)))
    return spans


def _rows(paths: list[Path]) -> list[list[str]]:
    lines = [line for path in paths for line in path.read_text(encoding="latin-1").splitlines() if line.strip()]
    return [[cell.strip() for cell in line.split(",")] for line in lines]


def _group(row: dict[str, str]) -> str:
    """Return who was recorded, which each source tells in its own way."""
    name = row["Challenge record name"].strip()
    original = row["Original record name"].strip()
    person = {
        "a": original.split("S")[0],
        "b": row["Subject ID"].strip(),
        # Source e numbers its raw records once for the healthy and once for the positives.
        "e": f"{row['Class (-1=normal 1=abnormal)'].strip()}_{row['# Raw record'].strip()}",
        "f": original.split("-")[0],
    }.get(name[0], name)
    return f"{name[0]}-{person}"


CORPUS = PublicCorpus(
    name="physionet2016",
    read=read,
    distributions=(
        Distribution(
            bases=(
                "https://physionet-open.s3.amazonaws.com/challenge-2016/1.0.0/",
                "https://physionet.org/files/challenge-2016/1.0.0/",
            ),
            files=("training.zip", "annotations.zip"),
        ),
    ),
    task="abnormal",
    count=3240,
    digest="a13269b62a2d0485d566c5c6d56a0b4f",
)
