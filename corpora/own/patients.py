"""Whose each audio file is, where there need be no labels: from a table, CirCor's names, or the folders."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.own import labels, sheets
from pcgflow.corpora.own.file_names import file_name, files_by_spelling, find_file

log = logging.getLogger(__name__)

_WITH_SITE = re.compile(r"(?P<patient>.+)_(AV|PV|TV|MV|Phc)(_\d+)?", re.IGNORECASE)


def group_by_patient(files: Sequence[Path], folders: Sequence[Path], table: Path | None) -> dict[str, list[Path]]:
    """Return each person's files. Without `table`, one in `folders` serves if it names patients and these files."""
    patient_of = _from_table(table, files) if table else _from_tables_in(folders, files)
    if table and not patient_of:
        raise PcgflowError(f"{table} names no patient for any of these files; give it the columns patient and file.")
    if patient_of:
        unlisted = [str(file) for file in files if file not in patient_of]
        if unlisted:
            log.warning("The table names no patient for %s, so each stands alone.", some_of(unlisted))
    else:
        patient_of = _from_names(files)
    grouped = defaultdict(list)
    for file in files:
        grouped[patient_of.get(file, str(file))].append(file)
    return dict(grouped)


def _from_names(files: Sequence[Path]) -> dict[Path, str]:
    matches = {file: _WITH_SITE.fullmatch(file.stem) for file in files}
    by_name = {file: match["patient"] for file, match in matches.items() if match}
    if 2 * len(by_name) < len(files):
        log.info("Took the recordings of each folder as one person's; if they are not, name a table with --table.")
        return {file: str(file.parent) for file in files}
    log.info("Took the person from each file's name, up to its chest site.")
    folders_of = defaultdict(set)
    for file, name in by_name.items():
        folders_of[name].add(file.parent)
    # As in ann/visit_AV.wav and bob/visit_AV.wav, one name in two folders may be two people.
    return {file: name if len(folders_of[name]) == 1 else str(file.parent / name) for file, name in by_name.items()}


def _from_tables_in(folders: Sequence[Path], files: Sequence[Path]) -> dict[Path, str]:
    patient_of: dict[Path, str] = {}
    for folder in folders:
        inside = [file for file in files if file.is_relative_to(folder)]
        tables = [path for path in sorted(folder.iterdir()) if sheets.is_table(path) and path.suffix.lower() != ".txt"]
        readings = [found for found in (_from_table(table, inside) for table in tables) if found]
        if any(found != readings[0] for found in readings):
            raise PcgflowError(f"The tables in {folder} differ on whose the recordings are; name one with --table.")
        patient_of |= readings[0] if readings else {}
    return patient_of


def _from_table(table: Path, files: Sequence[Path]) -> dict[Path, str]:
    """A row may name one file or several, in any columns."""
    by_name = {file_name(file): file for file in files}
    readings = sheets.read_sheets(table, None, lambda cells: "patient" in labels.find_columns(cells))
    patient_of = max((_from_rows(table, rows, by_name) for _, rows in readings), key=len, default={})
    if patient_of:
        log.info("Took the people from %s.", table)
    return patient_of


def _from_rows(table: Path, rows: sheets.Rows, by_name: dict[str, Path]) -> dict[Path, str]:
    (_, header), *body = rows
    columns = labels.find_columns(header)
    lookup = files_by_spelling(by_name)
    named: dict[int, list[tuple[Path, str]]] = defaultdict(list)
    first_spelling: dict[str, str] = {}
    for _, cells in body:
        patient = labels.read_patient(cells[columns["patient"]]) if columns["patient"] < len(cells) else None
        if patient is None:
            continue
        patient = first_spelling.setdefault(labels.one_spelling(patient), patient)
        for column, cell in enumerate(cells):
            # A number, such as an age, is taken for a file's name only in the column of files.
            if column == columns.get("file") or (column != columns["patient"] and labels.as_number(cell) is None):
                with suppress(PcgflowError):
                    named[column].append((by_name[find_file(cell, lookup, by_name)], patient))
    if named.get(columns.get("file", -1)):  # A label such as `murmur` may be a file's name too.
        named = {columns["file"]: named[columns["file"]]}
    patient_of: dict[Path, str] = {}
    for file, patient in (pair for found in named.values() for pair in found):
        if patient_of.setdefault(file, patient) != patient:
            raise PcgflowError(f"{table} gives {file} to both {patient_of[file]} and {patient}; mend it.")
    return patient_of
