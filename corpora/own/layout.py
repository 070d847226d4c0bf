"""Telling how a folder is laid out: which table names its audio, or else that its subfolders are the labels."""

import logging
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.labels import Labels, Meaning
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.patient_ids import patient_in_name, site_in_name
from pcgflow.corpora.own.subfolders import read_subfolders
from pcgflow.corpora.own.tables import read_table
from pcgflow.corpora.public.physionet2016 import read_groups

log = logging.getLogger(__name__)

_USUAL_NAMES = ("labels", "reference")
_OF_PREDICT = {"task", "probability", "model"}
"""Columns that mark a table as the output of `pcgflow predict`, whose labels are no truth."""


class Layout:
    """The ways to read one folder. `labels_of` gives a listing's labels, if it has a column for them."""

    def __init__(
        self,
        folder: Path,
        files: dict[str, Path],
        encoding: str | None,
        labels_of: Callable[[Listing], Labels | None],
    ) -> None:
        self._folder = folder
        self._files = files
        self._encoding = encoding
        self._labels_of = labels_of

    def of_table(self, table: Path) -> Listing:
        """Return the listing of a table that the user has named."""
        if not table.is_file():
            raise PcgflowError(f"There is no table {table}; check the path.")
        listing = self._read(table)
        if listing is None:
            raise PcgflowError(f"{table} names no audio file in {self._folder}, and no patient of one; check both.")
        return self._completed(listing)

    def detect(self, given_words: Collection[str], table_setting: str) -> Listing:
        """Return the listing of the label table, or without one that of the subfolders."""
        unlabelled, unused = [], []
        for tables in self._tables_by_rank():
            listings = {}
            for table in tables:
                try:
                    listing = self._read(table)
                except PcgflowError as error:
                    if len(tables) == 1 and table.parent == self._folder:
                        raise
                    log.warning("Passed over a table: %s", printable(str(error)))
                    continue
                if listing is None or set(listing.columns) >= _OF_PREDICT:
                    unused.append(table.name)
                elif self._labels_of(listing):
                    listings[table] = listing
                else:
                    unlabelled.append(listing)
            if any(found.names_files for found in unlabelled):
                listings = {table: found for table, found in listings.items() if found.names_files}
            if listings:
                return self._completed(self._one_of(listings, table_setting))
        return self._without_label_table(given_words, unlabelled, unused)

    def _without_label_table(self, given_words: Collection[str], tables: list[Listing], unused: list[str]) -> Listing:
        by_folder = read_subfolders(self._files, given_words)
        labels = self._labels_of(by_folder)
        table = max(tables, key=lambda found: (found.names_files, len(found.found)), default=None)
        if labels and (labels.words[Meaning.ILL] or labels.words[Meaning.HEALTHY]):
            return self._completed(_with_patients(by_folder, table) if table else by_folder)
        if table:
            return self._completed(table)
        if unused:
            raise PcgflowError(
                f"No table in {self._folder} ({some_of(unused)}) has a column that names its audio files, such as "
                f"{next(iter(self._files))}; add one, or sort the files into a subfolder for each label."
            )
        return self._completed(by_folder)

    def _tables_by_rank(self) -> Iterator[list[Path]]:
        """Those on top come before those in subfolders, and one of the usual name before the others."""
        recordings = {file.with_suffix("") for file in self._files.values()}
        tables = [
            path
            for path in sorted(self._folder.rglob("*"))
            if sheets.is_table(path) and path.with_suffix("") not in recordings and not self._is_hidden(path)
        ]
        on_top = [path for path in tables if path.parent == self._folder]
        for level in (on_top, [path for path in tables if path.parent != self._folder]):
            for name in _USUAL_NAMES:
                yield [path for path in level if path.stem.lower() == name]
            yield [path for path in level if path.stem.lower() not in _USUAL_NAMES and path.suffix.lower() != ".txt"]

    def _is_hidden(self, path: Path) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in path.relative_to(self._folder).parts)

    def _read(self, table: Path) -> Listing | None:
        """A table in a subfolder is about the audio there, if there is any."""
        beside = [name for name, file in self._files.items() if file.is_relative_to(table.parent)]
        return read_table(table, beside or self._files, self._encoding)

    def _one_of(self, listings: dict[Path, Listing], table_setting: str) -> Listing:
        """Tables that have the same columns and name other files, as for `train` and `test`, are read as one."""
        best = max((bool(found.found), found.names_files) for found in listings.values())
        listings = {path: found for path, found in listings.items() if (bool(found.found), found.names_files) == best}
        if any(path.parent.name.startswith("training-") for path in listings):  # PhysioNet's repeats recordings.
            listings = {path: found for path, found in listings.items() if path.parent.name != "validation"}
        first, *others = listings.values()
        if not others:
            return first
        names = [path.relative_to(self._folder).as_posix() for path in listings]
        found = [name for listing in listings.values() for name in listing.found]
        if len(set(found)) < len(found) or any(other.columns != first.columns for other in others):
            raise PcgflowError(
                f"Several tables in {self._folder} name its audio ({some_of(names)}); choose one with {table_setting}."
            )
        entries = [entry for listing in listings.values() for entry in listing.entries]
        problems = [
            f"{name}, {problem}" for name, own in zip(names, listings.values(), strict=True) for problem in own.problems
        ]
        return replace(first, origin=some_of(names, 3), entries=entries, problems=problems)

    def _completed(self, listing: Listing) -> Listing:
        """With the patients, sources and chest sites that the files' names tell, where nothing else does."""
        groups = None if "patients" in listing.roles else read_groups(self._folder.rglob("Online*"))
        appendix = groups or {}
        fillers: list[tuple[str, str, str, Callable[[str], str | None]]] = [
            ("patients", "patient", "PhysioNet's appendix", lambda name: appendix.get(PurePosixPath(name).stem)),
            ("patients", "patient", "the files' names", patient_in_name),
            ("sources", "source", "PhysioNet's folders", _physionet_source),
            ("chest sites", "site", "the files' names", site_in_name),
        ]
        for role, attribute, where, value_of in fillers:
            values = [value_of(entry.name) for entry in listing.entries]
            if role not in listing.roles and 2 * sum(map(bool, values)) > len(values):
                changes: list[dict[str, Any]] = [{attribute: value} for value in values]
                entries = [replace(entry, **change) for entry, change in zip(listing.entries, changes, strict=True)]
                listing = replace(listing, entries=entries, roles={**listing.roles, role: where})
        return listing


def _physionet_source(name: str) -> str | None:
    folder = PurePosixPath(name).parent.name
    return folder if folder in [f"training-{letter}" for letter in "abcdef"] else None


def _with_patients(listing: Listing, table: Listing) -> Listing:
    """Where the folders give the labels, a table may still say whose each recording is."""
    if "patients" in listing.roles or "patients" not in table.roles:
        return listing
    patient_of = {entry.name: entry.patient for entry in table.entries}
    entries = [replace(entry, patient=patient_of.get(entry.name)) for entry in listing.entries]
    return replace(listing, entries=entries, roles={**listing.roles, "patients": table.origin})
