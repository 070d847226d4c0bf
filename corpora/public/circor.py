"""CirCor DigiScope phonocardiogram data set (Oliveira et al., IEEE JBHI 26, 2022; ODC-By 1.0)."""

import csv
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from pcgflow.corpora.public.corpus import Distribution, PublicCorpus
from pcgflow.corpora.recording import Recording, Span

_NOT_ABOUT_THE_CHILD = ("Patient ID", "Additional ID", "Recording locations:")
_NAME = re.compile(r"(?P<patient>\d+)_(?P<site>AV|PV|TV|MV|Phc)(_\d+)?")
_MIN_LISTED_FILES = 3000


def read(folder: Path) -> list[Recording]:
    """Return the recordings under `folder`. Two patient numbers of one child make one group."""
    tables = sorted(folder.rglob("training_data.csv"))
    if not tables:
        return []
    table = tables[0]
    patients = read_patients(table)
    recordings = []
    for file in sorted((table.parent / "training_data").glob("*.wav")):
        match = _NAME.fullmatch(file.stem)
        if match is None or match["patient"] not in patients:
            continue
        row = patients[match["patient"]]
        recordings.append(
            Recording(
                name=file.stem,
                file=file,
                source="circor",
                group=person(match["patient"], row["Additional ID"]),
                labels={"murmur": murmur_label(row, match["site"])},
                poor_quality=row["Murmur"] == "Unknown",
                states=read_states(file.with_suffix(".tsv")),
                columns={
                    "site": match["site"],
                    **{name: row[name] for name in row if name not in _NOT_ABOUT_THE_CHILD},
                },
            )
        )
    return recordings


def person(patient_id: str, additional_id: str) -> str:
    """Return one number for a child who has two."""
    other_id = additional_id.removesuffix(".0")
    return min(patient_id, other_id) if other_id.isdigit() else patient_id


def murmur_label(patient: Mapping[str, str], site: str) -> bool | None:
    """Return None for a site where a patient's murmur was not heard, and where the annotator was unsure."""
    murmur_sites = patient["Murmur locations"].split("+")
    if patient["Murmur"] == "Absent":
        return False
    return True if site in murmur_sites else None


def read_patients(table: Path) -> dict[str, dict[str, str]]:
    """Return the rows of training_data.csv by patient number."""
    with table.open(encoding="utf-8", newline="") as file:
        return {row["Patient ID"]: row for row in csv.DictReader(file)}


def read_states(path: Path) -> list[Span]:
    """Return the annotated spans in order; none for a missing or malformed file."""
    try:
        rows = [
            tuple(map(float, line.split())) for line in path.read_text(encoding="utf-8").splitlines() if line.strip()
        ]
        return sorted((start, end, int(state) - 1) for start, end, state in rows if 1 <= state <= 4 and end > start)
    except (OSError, ValueError):
        return []


def _matches_own_checksums(folder: Path) -> bool:
    """Check a release against its own list of checksums, since the pinned digest is of one before 1.0.3."""
    for sums in folder.rglob("SHA256SUMS.txt"):
        entries = [line.split(maxsplit=1) for line in sums.read_text(encoding="utf-8").splitlines() if line.strip()]
        checksums = {name: checksum for checksum, name in entries}
        used = [name for name in checksums if name.endswith((".wav", "training_data.csv"))]
        return len(used) > _MIN_LISTED_FILES and all(
            _has_checksum(sums.parent / name, checksums[name]) for name in used
        )
    return False


def _has_checksum(file: Path, checksum: str) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == checksum


CORPUS = PublicCorpus(
    name="circor",
    read=read,
    distributions=(
        Distribution(
            bases=("https://physionet-open.s3.amazonaws.com/circor-heart-sound/",),
            files=("circor-heart-sound-1.0.3.zip",),
        ),
        Distribution(
            bases=("https://physionet.org/static/published-projects/circor-heart-sound/",),
            files=("the-circor-digiscope-phonocardiogram-dataset-1.0.3.zip",),
        ),
    ),
    count=3163,
    digest="ad325cd7bb7c988fd5e6e62c61804e0c",
    other_releases=_matches_own_checksums,
)
