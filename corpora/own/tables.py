"""Reading one table as a listing of the recordings that it names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pcgflow.common.text import some_of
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
_DELIMITERS = re.compile(r"[,;\t|]")


def list_book(book: sheets.Book, files: FileNames, named: NamedColumns) -> list[Listing]:
    """Return what a table, or each sheet of a workbook, says of these audio files, if anything."""
    listings = []
    for origin, readings in book.sheets.items():
        if listing := _best_listing(origin, readings, files, named, book.is_text):
            listings.append(_as_circor(listing) if set(listing.columns) >= _CIRCOR_COLUMNS else listing)
    return listings


def _best_listing(
    origin: str, candidates: Iterable[sheets.Rows], files: FileNames, named: NamedColumns, is_text: bool
) -> Listing | None:
    """Of a text's delimiters, the first that gives a column of files beside others, or else the most patients."""
    listings = []
    for rows in candidates:
        columns = find_columns(rows, files, named)
        if columns and (columns.files or columns.patient):
            listings.append(listing := _listing(origin, columns, files))
            if is_text:
                listing.problems.extend(_broken_rows(columns, files, listing.present))
            if listing.entries and listing.names_files and len(listing.header) > 1:
                return listing
    return max((each for each in listings if each.entries), key=lambda each: len(each.present), default=None)


def _broken_rows(columns: Columns, files: FileNames, listed: set[str]) -> Iterator[str]:
    """A delimiter in a cell moves the row's other cells, and an open quotation mark takes the next rows in."""
    if lines := [f"line {line}" for line in columns.overlong_lines]:
        yield (
            f"there are more cells than column names in {some_of(lines, 3)}, so put a cell such as 71,5 in quotation "
            "marks, or name each column"
        )
    names_audio = files.named_by if columns.files else files.of_patient
    for cells in columns.cells.values():
        for line, cell in zip(columns.lines, cells, strict=True):
            rows = [_DELIMITERS.split(row) for row in cell.split("\n")[1:]] if "\n" in cell else ()
            parts = (part.strip(' "') for row in rows if 2 * len(row) > len(columns.cells) for part in row)
            if swallowed := next((part for part in parts if part and set(names_audio(part)) - listed), None):
                yield f"a quotation mark above line {line} is not closed, and hides the row of {swallowed}, so close it"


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
    rest = {name: cell for name, cell in cells.items() if name not in with_roles and name not in unanswered}
    not_details = {*columns.files, columns.patient, "source", "site"}
    details = {name: cell for name, cell in cells.items() if name not in not_details}
    patient_id = read_patient(patient)

    def entry(name: str, site: str, is_missing: bool = False) -> Entry:
        return Entry(name, rest, patient_id, source or None, site or None, line, is_missing, details, unanswered)

    if not columns.files:
        yield from (entry(name, site) for name in (files.of_patient(patient_id) if patient_id else ()))
        return

    listed = {name: cells[name] for name in columns.files}
    if len(listed) > 1:
        listed = {name: cell for name, cell in listed.items() if cell.casefold() not in NO_VALUE}
        if listed and not patient_id:
            patient_id = f"row of {next(iter(listed.values()))}"
    for column, cell in listed.items():
        matches = files.named_by(cell)
        if len(matches) > 1:
            problems.append(f"line {line}: {cell!r} may be {' or '.join(matches[:3])}")
        name = matches[0] if matches else cell or f"line {line}"
        yield entry(name, column if is_chest_site(column) else site, is_missing=not matches)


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
