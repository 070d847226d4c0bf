"""Finding by their content the files that hold a person: in the workspace, in DVC's cache and on its remotes."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import BinaryIO, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from markupsafe import escape

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.names import ALONE, local_name, names_own
from pcgflow.corpora.own.patient_ids import own_group

_COLUMNS = ["id", "group", "file", "audio_digest"]
_HEAD_BYTES = 512


@dataclass(frozen=True)
class StoredFile:
    """A file, and as much of its content as tells whose it is."""

    place: str
    name: str
    """Its name in the workspace, or DVC's hash."""
    remove: Callable[[], None]
    opener: Callable[[], AbstractContextManager[BinaryIO]]
    rows: pd.DataFrame | None = None
    """Of a Parquet table, those about own recordings."""
    is_text: bool = False
    listed: dict[str, str] = field(default_factory=dict)
    """Of DVC's record of a folder, each file's hash by its name."""

    @property
    def is_listing(self) -> bool:
        """Whether it says whose each file is."""
        return self.rows is not None and bool(self.rows["file"].notna().any())

    def read(self) -> Self:
        """Return this with its content."""
        with self.opener() as file:
            head = file.read(_HEAD_BYTES)
            if head.startswith(b"PAR1"):
                return replace(self, rows=_own_rows(file))
        if self.name.endswith(".dir") and head:
            entries = json.loads(self.text())
            return replace(self, listed={PurePosixPath(entry["relpath"]).name: entry["md5"] for entry in entries})
        return replace(self, is_text=b"\0" not in head)

    def text(self) -> str:
        """Return its whole content."""
        with self.opener() as file:
            return file.read().decode(errors="replace")


def _own_rows(file: BinaryIO) -> pd.DataFrame | None:
    try:
        table = pq.ParquetFile(file)
    except pa.ArrowInvalid:  # Its writer was killed.
        return None
    if "id" not in table.schema_arrow.names:
        return None
    rows = table.read([name for name in _COLUMNS if name in table.schema_arrow.names]).to_pandas()
    return rows[rows["id"].astype(str).map(names_own).astype(bool)].reindex(columns=_COLUMNS).astype(object)


def listed_rows(files: Iterable[StoredFile]) -> pd.DataFrame:
    """Return every own recording that any of the listings has ever had."""
    tables = [file.rows for file in files if file.is_listing]
    return pd.concat([pd.DataFrame(columns=_COLUMNS, dtype=object), *tables]).drop_duplicates(ignore_index=True)


def is_of(rows: pd.DataFrame, patient: str) -> pd.Series:
    """Return which rows are those of a patient such as `own/P7`. A recording without one goes by its file's name."""
    has_id = rows["group"].map(own_group, na_action="ignore") == own_group(patient)
    return has_id | (rows["group"].fillna(ALONE).str.startswith(ALONE) & (rows["id"] == patient))


def with_folder(patient: str, rows: pd.DataFrame, scopes: Mapping[str, str]) -> str:
    """Return an ID as listings have it, such as `south/P7`. `scopes` has the `id_scope` of each folder.

    Without a folder, it must be an ID that only one of them has among `rows`.
    """
    known = {name.partition("/")[0]: name.partition("/")[0] for name in rows["id"]} | dict(scopes)
    folder, _, rest = patient.partition("/")
    readings = [f"{name}/{patient}" for name in known]
    if rest and folder in known:
        readings = [patient, f"{known[folder]}/{rest}"]
    there = list(dict.fromkeys(reading for reading in readings if is_of(rows, reading).any()))
    if len(there) > 1:
        raise PcgflowError(f"Several folders have a patient {patient}; write {' or '.join(there)}.")
    if not there and is_of(rows, f"own/{patient}").any():  # The slash is a part of the ID.
        return f"own/{patient}"
    return there[0] if there else readings[-1] if rest and folder in known else f"own/{patient}"


@dataclass(frozen=True)
class People:
    """Those who withdraw."""

    ids: list[str]
    rows: pd.DataFrame
    """Their recordings, and all others with the same audio."""

    @classmethod
    def among(cls, rows: pd.DataFrame, ids: list[str]) -> Self:
        """Return the people with these IDs."""
        is_theirs = pd.concat([is_of(rows, patient) for patient in ids], axis=1).any(axis=1)
        return cls(ids, rows[is_theirs | rows["audio_digest"].isin(rows["audio_digest"][is_theirs].dropna())])

    @property
    def file_names(self) -> set[str]:
        """The `id` of each of their recordings."""
        return set(self.rows["id"])

    @property
    def audio(self) -> set[str]:
        """The digests of their recordings."""
        return set(self.rows["audio_digest"].dropna())

    def _words(self, named: Callable[[str], str] = str) -> str:
        """A pattern for their IDs and file names, also as CSV, JSON and HTML write them."""
        groups = set(map(own_group, self.ids))
        spelt = [group for group in self.rows["group"].dropna() if own_group(group) in groups]
        words = set(map(named, (*self.ids, *groups, *spelt, *self.file_names)))
        forms = {str(form) for w in words for form in (w, w.replace('"', '""'), json.dumps(w)[1:-1], escape(w))}
        return "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))

    def in_prose(self) -> re.Pattern[str]:
        """Return a pattern for wherever a log may name them."""
        return re.compile(rf"(?<![^\W_])(?:{self._words(local_name)})(?![^\W_])", re.IGNORECASE)

    def files_among(self, files: list[StoredFile]) -> Iterator[StoredFile]:
        """Yield the files that hold their audio, their features or their names."""
        copies = {PurePosixPath(name).name for name in self.rows["file"].dropna()}
        hashes = {file.listed[name] for file in files for name in copies & file.listed.keys()}
        in_tables = re.compile(rf"(?<![^\W_])(?:{self._words()})(?![\w./-])")
        for file in files:
            is_named = file.name in copies | hashes or copies & file.listed.keys()
            has_rows = file.rows is not None and self._are_in(file.rows)
            if is_named or has_rows or (file.is_text and in_tables.search(file.text())):
                yield file

    def _are_in(self, rows: pd.DataFrame) -> bool:
        return bool(rows["id"].isin(self.rows["id"]).any() or any(is_of(rows, each).any() for each in self.ids))
