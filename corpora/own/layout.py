"""Telling how a folder is laid out: which table names its audio, or else that its subfolders are the labels."""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.exports import is_raven_table
from pcgflow.corpora.own.labels import Labels, Meaning
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.patient_ids import patient_in_name, site_in_name
from pcgflow.corpora.own.patient_tables import with_patient_tables
from pcgflow.corpora.own.subfolders import read_subfolders
from pcgflow.corpora.own.tables import read_table
from pcgflow.corpora.public.physionet2016 import read_groups

log = logging.getLogger(__name__)

_USUAL_NAMES = ("labels", "reference")
_LABEL_WORDS = re.compile(r"label|annot|export|selection|diagnos", re.IGNORECASE)
_OF_PCGFLOW = ({"task", "probability", "model"}, {"truth", "probability", "threshold"})
"""Columns that mark a table as the predictions of pcgflow, whose labels are no truth."""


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
        unlabelled, unused, unreadable = [], [], []
        for tables in self._tables_by_rank():
            listings = {}
            for table in tables:
                try:
                    listing = self._read(table)
                except PcgflowError as error:
                    if table.stem.lower() in _USUAL_NAMES and table.parent == self._folder:
                        raise
                    unreadable.append(error)
                    log.warning("Passed over a table: %s", printable(str(error)))
                    continue
                if listing is None or any(set(listing.columns) >= marks for marks in _OF_PCGFLOW):
                    unused += [] if table.suffix.lower() in (".json", ".txt") else [table.name]
                elif self._labels_of(listing):
                    listings[table] = listing
                else:
                    unlabelled.append(listing)
            if any(found.names_files for found in unlabelled):
                listings = {table: found for table, found in listings.items() if found.names_files}
            if listings:
                return self._completed(self._one_of(listings, table_setting))
        listing = self._without_label_table(given_words, unlabelled)
        if not listing.entries and unreadable:
            raise unreadable[0]
        if not listing.entries and unused:
            raise PcgflowError(
                f"The recordings in {self._folder} have no labels: no table there ({some_of(unused)}) has a "
                f"column that names its audio files, such as {next(iter(self._files))}; add one, or sort the files "
                "into a subfolder for each label."
            )
        return listing

    def _without_label_table(self, given_words: Collection[str], tables: list[Listing]) -> Listing:
        by_folder = read_subfolders(self._files, given_words)
        labels = self._labels_of(by_folder)
        table = max(tables, key=lambda found: (found.names_files, len(found.found)), default=None)
        if labels and (labels.words[Meaning.POSITIVE] or labels.words[Meaning.HEALTHY]):
            return self._completed(_with_patients(by_folder, table) if table else by_folder)
        if table and table.found and (table.names_files or len(set(by_folder.column(by_folder.origin))) < 2):
            listing = self._completed(table)
            # The labels may be in a second table, by patient.
            entries = [replace(entry, cells={**entry.details, **entry.cells}) for entry in listing.entries]
            return replace(listing, entries=entries)
        if table and not by_folder.entries:
            return table
        return self._completed(by_folder)

    def _tables_by_rank(self) -> Iterator[list[Path]]:
        """Those on top come before those in subfolders, and one of the usual name before the others."""
        recordings = {file.with_suffix("") for file in self._files.values()}
        tables = [
            path
            for path in visible_files(self._folder)
            if sheets.is_table(path) and path.with_suffix("") not in recordings
        ]
        on_top = [path for path in tables if path.parent == self._folder]
        for level in (on_top, [path for path in tables if path.parent != self._folder]):
            for name in _USUAL_NAMES:
                yield [path for path in level if path.stem.lower() == name]
            yield [path for path in level if path.stem.lower() not in _USUAL_NAMES and _may_be_labels(path)]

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
        """With the patients, sources and chest sites that the files' names tell, where nothing else does.

        Further tables about the same patients add their columns.
        """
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
        beside = [path for path in sorted(self._folder.iterdir()) if sheets.is_table(path) and _may_be_labels(path)]
        return with_patient_tables(listing, filter(Path.is_file, beside), self._encoding)


def _may_be_labels(table: Path) -> bool:
    """Most text files are notes, and a corpus may have one for each patient."""
    return table.suffix.lower() != ".txt" or is_raven_table(table.name) or bool(_LABEL_WORDS.search(table.stem))


def _physionet_source(name: str) -> str | None:
    folder = PurePosixPath(name).parent.name
    return folder if folder in [f"training-{letter}" for letter in "abcdef"] else None


def _with_patients(listing: Listing, table: Listing) -> Listing:
    """Where the folders give the labels, a table may still say whose each recording is, and more about it."""
    listed = {entry.name: entry for entry in table.entries}
    takes_patients = "patients" in table.roles and "patients" not in listing.roles
    entries = []
    for entry in listing.entries:
        row = listed.get(entry.name, entry)
        entries.append(replace(entry, details=row.details, patient=row.patient if takes_patients else entry.patient))
    return replace(
        listing, entries=entries, roles=listing.roles | ({"patients": table.origin} if takes_patients else {})
    )
