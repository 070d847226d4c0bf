"""Telling how a folder is laid out: which table names its audio, or else that its subfolders are the labels."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files
from pcgflow.common.text import printable, some_of, suggest
from pcgflow.corpora.own.ambiguous_ids import find_ambiguous_ids
from pcgflow.corpora.own.columns import find_named
from pcgflow.corpora.own.fixed_splits import split_named
from pcgflow.corpora.own.folder_tables import FolderTables
from pcgflow.corpora.own.labels import Labels, read_labels
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.named_roles import with_roles_from_names
from pcgflow.corpora.own.patient_tables import with_patient_tables
from pcgflow.corpora.own.reading import FOLDER
from pcgflow.corpora.own.subfolders import read_subfolders
from pcgflow.corpora.own.words import spelling
from pcgflow.corpora.params import NamedColumns, OwnFolder, Words
from pcgflow.corpora.public.physionet2016 import read_groups
from pcgflow.corpora.tasks import BUILT_IN

log = logging.getLogger(__name__)

_OF_PCGFLOW = ({"task", "probability", "model"}, {"truth", "probability", "threshold"})
"""Columns that mark a table as the predictions of pcgflow, whose labels are no truth."""


class Layout:
    """The ways to read one folder, for some tasks and with the user's label words.

    With `dropped`, which has the content of its tables by their paths, nothing is read from the disk.
    """

    def __init__(
        self,
        folder: Path,
        files: dict[str, Path],
        tasks: Sequence[str],
        words: Words,
        encoding: str | None = None,
        columns: NamedColumns | None = None,
        nested: Sequence[Path] = (),
        dropped: Mapping[Path, bytes] | None = None,
    ) -> None:
        self._folder = folder
        self._files = files
        self._tasks = tasks
        self._words = words
        self._is_on_disk = dropped is None
        contents = dict.fromkeys(visible_files(folder, nested)) if dropped is None else dropped
        self.columns = columns or {}
        self.tables = FolderTables(folder, files, contents, encoding, self.columns)

    @classmethod
    def of_workspace(cls, own: OwnFolder, files: dict[str, Path]) -> Self:
        """Return the layout of one of a workspace's folders."""
        params = own.params
        columns = {str(role): name for role, name in params.columns.items()}
        return cls(own.path, files, [params.task, *BUILT_IN], params, params.encoding, columns, own.nested)

    def _labels_of(self, listing: Listing) -> Labels | None:
        """The labels of the task that has the most, if the listing has a column for any."""
        by_task = [labels for task in self._tasks if (labels := read_labels(listing, task, self._words))]
        return max(by_task, key=lambda labels: len(labels.by_entry) - labels.by_entry.count(None), default=None)

    def _is_label_table(self, listing: Listing) -> bool:
        needed = [
            role for role, name in self.columns.items() if role != "split" and (role, name) != ("patient", FOLDER)
        ]
        return bool(self._labels_of(listing)) and all(role in listing.named for role in needed)

    def of_table(self, table: Path) -> Listing:
        """Return the listing of a table that the user has named, by its own path or by that from the folder."""
        table = table if table.exists() else self._folder / table
        if not table.is_file():
            raise PcgflowError(f"There is no table {table}; check the path.")
        if not (listings := self.tables.read(table)):
            raise PcgflowError(f"{table} names no audio file in {self._folder}, and no patient of one; check both.")
        labelled = [listing for listing in listings if self._is_label_table(listing)]
        if len(listings) == 1 or not labelled:
            return self._completed(max(listings, key=lambda listing: (listing.names_files, len(listing.present))))
        return self._completed(self._one_of([(table, listing) for listing in labelled], "--table"))

    def detect(self, table_setting: str) -> Listing:
        """Return the listing of the label table, or without one that of the subfolders."""
        unlabelled, unused, unreadable = [], [], []
        for tables in self.tables.by_rank():
            listings = []
            for table in tables:
                try:
                    of_sheets = [listing for listing in self.tables.read(table) if not _is_of_pcgflow(listing)]
                except PcgflowError as error:
                    if self.tables.is_usual(table):
                        raise
                    unreadable.append(error)
                    log.warning("Passed over a table: %s", printable(str(error)))
                    continue
                unused += [] if of_sheets or table.suffix.lower() in (".json", ".txt") else [table.name]
                for listing in of_sheets:
                    if self._is_label_table(listing):
                        listings.append((table, listing))
                    else:
                        unlabelled.append(listing)
            if any(candidate.names_files for candidate in unlabelled):
                listings = [(table, candidate) for table, candidate in listings if candidate.names_files]
            if listings:
                return self._completed(self._one_of(listings, table_setting))
        listing = self._without_label_table(unlabelled)
        if not listing.entries and unreadable:
            raise unreadable[0]
        if not listing.entries and unused:
            raise PcgflowError(
                f"The recordings in {self._folder} have no labels: no table there ({some_of(unused)}) has a "
                f"column that names its audio files, such as {next(iter(self._files))}; add a row for each, or sort "
                "the files into a subfolder for each label."
            )
        return listing

    def list_skipped(self, listing: Listing) -> set[str]:
        """Return the files that the user's words leave out. Words that name nothing in the listing are refused."""
        labels, skip = self._labels_of(listing), set(map(spelling, self._words.skip))
        if self._words != Words() and not (labels and labels.used):
            given = some_of([*self._words.ill, *self._words.healthy, *self._words.skip])
            raise PcgflowError(
                f"--ill, --healthy and --skip name no label in {listing.origin}; check the spelling of {given}."
            )
        words = zip(listing.entries, labels.word_by_entry, strict=True) if labels else ()
        return {entry.name for entry, word in words if word and skip & {*map(spelling, [word, *word.split("+")])}}

    def list_people(self, table: Path | None) -> Listing | None:
        """Return the listing of a named `table`, else that of the labels, else that of the tables that name people."""
        if table:
            if not (listing := self.of_table(table)).present:
                raise PcgflowError(f"{table} names no patient for any of these files; check its column of files.")
            return listing
        with suppress(PcgflowError):
            listing = self.detect("--table")
            if _has_classes(self._labels_of(listing)):
                return listing
        tables = [listing for table in self.tables.on_top() for listing in self.tables.read(table) if listing.present]
        tables = [table for table in tables if "patients" in table.roles] or [
            table for table in tables if table.label_column and not _is_of_pcgflow(table)
        ]
        people = [{entry.name: entry.patient for entry in table.entries if not entry.is_missing} for table in tables]
        if any(of_table != people[0] for of_table in people):
            raise PcgflowError(
                f"The tables in {self._folder} differ on whose the recordings are; name one with --table."
            )
        return self._completed(tables[0]) if tables else None

    def _without_label_table(self, tables: list[Listing]) -> Listing:
        by_folder = read_subfolders(
            self._files, [*self._words.ill, *self._words.healthy, *self._words.skip, *self._tasks]
        )
        table = max(tables, key=lambda candidate: (candidate.names_files, len(candidate.present)), default=None)
        if _has_classes(self._labels_of(by_folder)) and not self.columns.get("label"):
            return self._completed(_with_patients(by_folder, table) if table else by_folder)
        if table and table.present and (table.names_files or len(set(by_folder.column(by_folder.origin))) < 2):
            listing = self._completed(table)
            # The labels may be in a second table, by patient.
            entries = [replace(entry, cells={**entry.details, **entry.cells}) for entry in listing.entries]
            return replace(listing, entries=entries)
        if table and not by_folder.entries:
            return table
        return self._completed(by_folder)

    def _one_of(self, tables: list[tuple[Path, Listing]], table_setting: str) -> Listing:
        """Tables or sheets that have the same columns and name other files, as for `train` and `test`, are one."""
        best = max((bool(listing.present), listing.names_files) for _, listing in tables)
        tables = [(path, listing) for path, listing in tables if (bool(listing.present), listing.names_files) == best]
        if any(path.parent.name.startswith("training-") for path, _ in tables):  # PhysioNet's repeats recordings.
            tables = [(path, listing) for path, listing in tables if path.parent.name != "validation"]
        first, *others = listings = [listing for _, listing in tables]
        if not others:
            return first
        is_one_file = len(dict(tables)) == 1
        names = [
            each.origin if is_one_file else path.relative_to(self._folder).with_name(each.origin).as_posix()
            for path, each in tables
        ]
        present = [name for listing in listings for name in listing.present]
        if len(set(present)) < len(present) or any(other.columns != first.columns for other in others):
            remedy = "hide the sheets that do not count" if is_one_file else f"choose one with {table_setting}"
            raise PcgflowError(f"Several tables in {self._folder} name its audio ({some_of(names)}); {remedy}.")
        entries = []
        for path, listing in tables:
            title = next(filter(split_named, [listing.origin.partition(", sheet ")[2], path.stem]), None)
            split = {"split": title} if title else {}
            entries += [replace(entry, details={**split, **entry.details}) for entry in listing.entries]
        problems = [f"{name}, {problem}" for name, one in zip(names, listings, strict=True) for problem in one.problems]
        return replace(first, origin=some_of(names, 3), entries=entries, problems=problems)

    def _completed(self, listing: Listing) -> Listing:
        """With what the files' names tell, and with the columns of further tables about the same patients."""
        appendix = read_groups(self.tables.contents) if self._is_on_disk and "patients" not in listing.roles else None
        listing = with_roles_from_names(listing, appendix or {}, self.columns)
        listing = with_patient_tables(listing, self.tables.on_top(), self.tables.encoding)
        return self._with_named_details(replace(listing, problems=[*listing.problems, *find_ambiguous_ids(listing)]))

    def _with_named_details(self, listing: Listing) -> Listing:
        """A column that the user has named for the label or the split may come from a further table."""
        details = list(dict.fromkeys(name for entry in listing.entries for name in entry.details))
        named = find_named(details, {role: self.columns[role] for role in ("label", "split") if role in self.columns})
        listing = replace(listing, named=named | listing.named)
        if (label := listing.named.get("label")) and label != listing.label_column:
            entries = [
                replace(entry, cells={**entry.cells, label: entry.details.get(label, "")}) for entry in listing.entries
            ]
            return replace(listing, entries=entries, label_column=label)
        return listing


def check_named_columns(listing: Listing, columns: NamedColumns, settings: str) -> None:
    """Refuse a column that the user named and the listing lacks. `settings` is what a setting's name starts with."""
    for role, name in columns.items():
        if name and role not in listing.named:
            there = [*listing.header, *(column for entry in listing.entries[:1] for column in entry.details)]
            remedy = suggest(name, dict.fromkeys(there)) if there else f"name the table with {settings}table."
            raise PcgflowError(f"The {role} column is to be {name}, which is not in {listing.origin}; {remedy}")


def _has_classes(labels: Labels | None) -> bool:
    return labels is not None and any(label is not None for label in labels.by_entry)


def _is_of_pcgflow(listing: Listing) -> bool:
    return any(set(listing.columns) >= marks for marks in _OF_PCGFLOW)


def _with_patients(listing: Listing, table: Listing) -> Listing:
    """Where the folders give the labels, a table may still say whose each recording is, and more about it."""
    listed = {entry.name: entry for entry in table.entries}
    takes_patients = "patients" in table.roles and ("patients" not in listing.roles or table.names_files)
    entries = []
    for entry in listing.entries:
        row = listed.get(entry.name, entry)
        patient = row.patient if takes_patients else entry.patient
        entries.append(
            replace(entry, details=row.details, patient=patient, source=row.source, site=row.site or entry.site)
        )
    roles: dict[str, str] = {role: table.origin for role in ("sources", "chest sites") if role in table.roles}
    roles |= {"patients": table.origin} if takes_patients else {}
    return replace(
        listing,
        entries=entries,
        roles=listing.roles | roles,
        header=table.header,
        named=table.named,
        problems=[*listing.problems, *(table.problems if takes_patients else ())],
    )
