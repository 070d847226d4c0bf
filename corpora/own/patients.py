"""Whose each audio file is, where there need be no labels: from a table, CirCor's names, or the folders."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.own.patient_ids import one_spelling, patient_in_name
from pcgflow.corpora.own.tables import read_table

log = logging.getLogger(__name__)


def check_grouping(by: str, table: object) -> None:
    """Raise `PcgflowError` unless a caller's `by` and `table` go together."""
    if by not in ("recording", "patient"):
        raise PcgflowError(f'by is "recording" or "patient", not {by!r}.')
    if table and by == "recording":
        raise PcgflowError('A table says whose each recording is; add by="patient", or leave it out.')


def inputs_by_patient(inputs: Sequence[Input], table: Path | None) -> dict[str, list[Input]]:
    """Return each person's inputs. Arrays have no names to go by, and are all of one person."""
    grouped = defaultdict(list)
    if inputs[0].rate_hz is not None or (inputs[0].patient and not table):
        if table:
            raise PcgflowError("A table names files, and these are arrays; leave it out.")
        for given in inputs:
            grouped[given.patient or ""].append(given)
        return dict(grouped)
    by_file = {given.content: given for given in inputs}
    folders = list(dict.fromkeys(given.folder for given in inputs if given.folder))
    sites: dict[Path, str] = {}
    patients = group_by_patient(list(by_file), folders, table, sites)
    return {name: [replace(by_file[file], site=sites.get(file)) for file in files] for name, files in patients.items()}


def group_by_patient(
    files: Sequence[Path], folders: Sequence[Path], table: Path | None, sites: dict[Path, str] | None = None
) -> dict[str, list[Path]]:
    """Return each person's files. Without `table`, one in `folders` serves if it names patients and these files.

    `sites` is filled with the chest sites that the table names.
    """
    sites = {} if sites is None else sites
    patient_of = _from_table(table, files, sites) if table else _from_tables_in(folders, files, sites)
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
    by_name = {file: patient for file in files if (patient := patient_in_name(file.name))}
    if 2 * len(by_name) < len(files):
        log.info("Took the recordings of each folder as one person's; if they are not, name a table with --table.")
        return {file: str(file.parent) for file in files}
    log.info("Took the person from each file's name, up to its chest site.")
    folders_of = defaultdict(set)
    for file, name in by_name.items():
        folders_of[name].add(file.parent)
    # As in ann/visit_AV.wav and bob/visit_AV.wav, one name in two folders may be two people.
    return {file: name if len(folders_of[name]) == 1 else str(file.parent / name) for file, name in by_name.items()}


def _from_tables_in(folders: Sequence[Path], files: Sequence[Path], sites: dict[Path, str]) -> dict[Path, str]:
    patient_of: dict[Path, str] = {}
    for folder in folders:
        inside = [file for file in files if file.is_relative_to(folder)]
        tables = [path for path in sorted(folder.iterdir()) if sheets.is_table(path) and path.suffix.lower() != ".txt"]
        readings = [found for found in (_from_table(table, inside, sites) for table in tables) if found]
        if any(found != readings[0] for found in readings):
            raise PcgflowError(f"The tables in {folder} differ on whose the recordings are; name one with --table.")
        patient_of |= readings[0] if readings else {}
    return patient_of


def _from_table(table: Path, files: Sequence[Path], sites: dict[Path, str]) -> dict[Path, str]:
    by_name = {file_name(file): file for file in files}
    listing = read_table(table, by_name)
    first_spelling: dict[str, str] = {}
    patient_of: dict[Path, str] = {}
    for entry in listing.entries if listing else ():
        if entry.patient and not entry.is_missing:
            file = by_name[entry.name]
            sites |= {file: entry.site} if entry.site else {}
            patient = first_spelling.setdefault(one_spelling(entry.patient), entry.patient)
            if patient_of.setdefault(file, patient) != patient:
                raise PcgflowError(f"{table} gives {file} to both {patient_of[file]} and {patient}; mend it.")
    if listing and patient_of:
        if listing.problems:
            raise PcgflowError(f"Mend {table}: {some_of(listing.problems, 10)}.")
        log.info("Took the people from %s.", table)
    return patient_of
