"""CirCor DigiScope phonocardiogram data set (Oliveira et al., IEEE JBHI 26, 2022; ODC-By 1.0)."""

import csv
import hashlib
import re
from pathlib import Path

from pcgflow.corpora.public.corpus import Distribution, PublicCorpus
from pcgflow.corpora.recording import Recording, Span

_NAME = re.compile(r"(?P<patient>\d+)_(?P<site>AV|PV|TV|MV|Phc)(_\d+)?")


def read(folder: Path) -> list[Recording]:
    table = next(iter(sorted(folder.rglob("training_data.csv"))), None)
    if table is None:
        return []
    patients = read_patients(table)
    recordings = []
    for file in sorted((table.parent / "training_data").glob("*.wav")):
        match = _NAME.fullmatch(file.stem)
        if match is None or match["patient"] not in patients:
            continue
        row = patients[match["patient"]]
        heard_here = match["site"] in row["Murmur locations"].split("+")
        other_id = row["Additional ID"].removesuffix(".0")
        recordings.append(
            Recording(
                name=file.stem,
                file=file,
                source="circor",
                group=min(match["patient"], other_id) if other_id.isdigit() else match["patient"],
                murmur=False if row["Murmur"] == "Absent" else heard_here or None,
                poor_quality=row["Murmur"] == "Unknown",
                states=read_states(file.with_suffix(".tsv")),
            )
        )
    return recordings


def read_patients(table: Path) -> dict[str, dict[str, str]]:
    with table.open(encoding="utf-8", newline="") as file:
        return {row["Patient ID"]: row for row in csv.DictReader(file)}


def read_states(path: Path) -> list[Span]:
    """The annotated spans in order; none for a missing or malformed file."""
    try:
        rows = [tuple(map(float, line.split())) for line in path.read_text().splitlines() if line.strip()]
        return sorted((start, end, int(state) - 1) for start, end, state in rows if 1 <= state <= 4 and end > start)
    except (OSError, ValueError):
        return []


def _matches_own_checksums(folder: Path) -> bool:
    """The pinned digest is of a release before 1.0.3. Later ones are checked against their own list."""
    for sums in folder.rglob("SHA256SUMS.txt"):
        listed = dict(line.split(maxsplit=1)[::-1] for line in sums.read_text().splitlines() if line.strip())
        used = [sums.parent / name for name in listed if name.endswith((".wav", "training_data.csv"))]
        return len(used) > 3000 and all(
            file.is_file()
            and hashlib.sha256(file.read_bytes()).hexdigest() == listed[file.relative_to(sums.parent).as_posix()]
            for file in used
        )
    return False


CORPUS = PublicCorpus(
    name="circor",
    read=read,
    distributions=(
        Distribution(
            bases=("https://physionet.org/static/published-projects/circor-heart-sound/",),
            files=("the-circor-digiscope-phonocardiogram-dataset-1.0.3.zip",),
        ),
    ),
    count=3163,
    digest="ad325cd7bb7c988fd5e6e62c61804e0c",
    other_releases=_matches_own_checksums,
)
