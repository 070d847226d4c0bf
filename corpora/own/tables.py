"""Reading one table as a listing of the recordings that it names."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.columns import Columns, find_columns
from pcgflow.corpora.own.exports import unanswered_boxes
from pcgflow.corpora.own.file_names import FileNames
from pcgflow.corpora.own.listing import Entry, Listing, disagreeing
from pcgflow.corpora.own.named_roles import with_sites_from_ids
from pcgflow.corpora.own.patient_ids import is_chest_site, one_spelling, read_patient, site_in_name
from pcgflow.corpora.own.table_rows import recording_rows
from pcgflow.corpora.own.words import NO_VALUE
from pcgflow.corpora.params import NamedColumns
from pcgflow.corpora.public import circor

_CIRCOR_COLUMNS = {"Murmur", "Murmur locations"}


def read_table(
    table: Path,
    names: Collection[str],
    encoding: str | None = None,
    named: NamedColumns | None = None,
    content: bytes | None = None,
) -> list[Listing]:
    """Return what a table, or each sheet of a workbook, says of the audio files with these names, if anything."""
    listings, files = [], FileNames(names)
    for origin, readings in sheets.read_sheets(table, encoding, content=content).items():
        if listing := _best_listing(origin, readings, files, named or {}):
            listing.problems.extend(_garbled_names(listing, names))
            listings.append(_as_circor(listing) if set(listing.columns) >= _CIRCOR_COLUMNS else listing)
    return listings


def _garbled_names(listing: Listing, names: Collection[str]) -> Iterator[str]:
    """Name each missing file that differs from an unlisted one only in letters outside ASCII."""

    def ascii_part(name: str) -> str:
        return re.sub(r"[^ -~]+", "?", PurePosixPath(name.replace("\\", "/")).stem.casefold())

    unlisted = {ascii_part(name): name for name in set(names) - listing.present if not name.isascii()}
    for name in listing.present:  # Where such names are found, the letters were read rightly.
        unlisted.pop(ascii_part(name), None)
    for entry in listing.entries:
        if entry.is_missing and (file := unlisted.get(ascii_part(entry.name))):
            yield f"line {entry.line}: {entry.name!r} may be {file} in another encoding, so save the table as CSV UTF-8"


def _best_listing(
    origin: str, candidates: Iterable[sheets.Rows], files: FileNames, named: NamedColumns
) -> Listing | None:
    """Of a text's delimiters, the first that names the files, or else their patients."""
    listings = []
    for rows in candidates:
        columns = find_columns(rows, files, named)
        if columns and (columns.files or columns.patient):
            listings.append(_listing(origin, columns, files))
            if listings[-1].names_files and listings[-1].present and listings[-1].columns:
                return listings[-1]
    return max((each for each in listings if each.entries), key=lambda each: len(each.present), default=None)


def _listing(origin: str, columns: Columns, files: FileNames) -> Listing:
    problems, columns = list(columns.problems), recording_rows(origin, columns, files)
    entries = [entry for row in range(len(columns.lines)) for entry in _entries(columns, row, files, problems)]
    roles = {
        "files": ", ".join(columns.files) or f"their names or folders, which start with {columns.patient}",
        "patients": columns.patient or ("its rows" if len(columns.files) > 1 else None),
        "sources": columns.source,
        "chest sites": columns.site or ("the columns' names" if any(map(is_chest_site, columns.files)) else None),
    }
    patients = [] if columns.files else columns.cells.get(columns.patient or "", [])
    absent = [name for name in dict.fromkeys(patients) if read_patient(name) and not files.of_patient(name)]
    used = {role: where for role, where in roles.items() if where}
    problems += [
        disagreeing(twins) for twins in columns.twins if {columns.patient, columns.source, columns.site} & {*twins}
    ]
    about = (columns.label, problems, bool(columns.files), absent, list(columns.cells), columns.named, columns.twins)
    return with_sites_from_ids(Listing(origin, entries, used, *about))


def _entries(columns: Columns, row: int, files: FileNames, problems: list[str]) -> Iterator[Entry]:
    """Yield the recordings of one row. A cell that may mean several files is added to `problems`."""
    line = columns.lines[row]
    cells = {name: column[row] for name, column in columns.cells.items()}
    patient, source, site = (cells.get(name or "", "") for name in (columns.patient, columns.source, columns.site))
    with_roles = {*columns.files, columns.patient, columns.source, columns.site}
    unanswered = unanswered_boxes(cells)
    rest = {name: cell for name, cell in cells.items() if name not in (*with_roles, *unanswered)}
    details = {
        name: cell for name, cell in cells.items() if name not in (*columns.files, columns.patient, "source", "site")
    }
    entry = Entry(
        "", rest, read_patient(patient), source or None, site or None, line, details=details, unanswered=unanswered
    )
    if not columns.files:
        for name in files.of_patient(entry.patient) if entry.patient else ():
            yield replace(entry, name=name)
        return

    listed = {name: cells[name] for name in columns.files}
    if len(listed) > 1:
        listed = {name: cell for name, cell in listed.items() if cell.casefold() not in NO_VALUE}
        if listed and not entry.patient:
            entry = replace(entry, patient=f"row of {next(iter(listed.values()))}")
    for column, cell in listed.items():
        matches = files.named_by(cell)
        if len(matches) > 1:
            problems.append(f"line {line}: {cell!r} may be {' or '.join(matches[:3])}")
        name = matches[0] if matches else cell or f"line {line}"
        yield replace(entry, name=name, is_missing=not matches, site=column if is_chest_site(column) else entry.site)


def _as_circor(listing: Listing) -> Listing:
    """CirCor's table says at which sites a murmur is heard, and which two numbers are one child."""
    entries = []
    for entry in listing.entries:
        cells = dict(entry.cells)
        label = circor.murmur_label(cells, site_in_name(entry.name) or "")
        if label is None:
            del cells["Murmur"]
        patient = entry.patient and circor.person(one_spelling(entry.patient), cells.get("Additional ID", ""))
        is_silent_site = label is None and entry.cells["Murmur"] == "Present"
        why = "the patient's murmur was not marked at this chest site" if is_silent_site else "its murmur is unknown"
        entries.append(replace(entry, cells=cells, patient=patient, why_unlabelled=why if label is None else None))
    return replace(listing, entries=entries)
