"""The rows of a table that are no recording: totals, units, and those that hold a patient's own answers."""

import logging
import re
from collections import defaultdict
from dataclasses import replace

from pcgflow.common.text import printable
from pcgflow.corpora.own.columns import Columns
from pcgflow.corpora.own.file_names import FileNames
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.words import letters

log = logging.getLogger(__name__)

_SUMMARY = re.compile(r"(grand|sub)?totals?|sum|summe|gesamt|mean|average|avg|median|sd|count|overall|units?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|%|y|yrs?|years?|months?|k?g|[cm]?m|m?s|sec|min|bpm|hz|mmhg|m/s|cm2|\w+/\w+|text", re.I
)


def recording_rows(origin: str, columns: Columns, files: FileNames) -> Columns:
    """Return the table without the rows that stand for no recording."""
    if not columns.files:
        return columns
    rows = [{name: cells[row] for name, cells in columns.cells.items()} for row in range(len(columns.lines))]
    dropped = set()
    for place, row in enumerate(rows):
        if (kind := _kind(row, columns, place)) and not any(files.named_by(row[name]) for name in columns.files):
            log.info("Left out line %d of %s, a row of %s.", columns.lines[place], printable(origin), kind)
            dropped.add(place)
    if columns.patient and any("" in columns.cells[name] for name in columns.files):
        dropped |= _hand_down(rows, columns, columns.patient)
    kept = [place for place in range(len(rows)) if place not in dropped]
    cells = {name: [rows[place][name] for place in kept] for name in columns.cells}
    return replace(columns, cells=cells, lines=[columns.lines[place] for place in kept])


def _kind(row: dict[str, str], columns: Columns, place: int) -> str | None:
    filled = [cell for cell in row.values() if cell]
    if place == 0 and filled and all(_UNIT.fullmatch(cell) or letters(cell) in ("unit", "units") for cell in filled):
        return "units"
    names = [row[name] for name in columns.files if row[name]] or filled[:1]
    return "totals" if names and _SUMMARY.fullmatch(re.sub(r"n?\d+$", "", letters(names[0]))) else None


def _hand_down(rows: list[dict[str, str]], columns: Columns, patient: str) -> set[int]:
    """Fill a recording's empty cells from its patient's rows without a file, and return the places of those.

    REDCap exports so. A row of the same event comes first, and where the rows disagree, the cell stays empty.
    """
    event = next((name for name in columns.cells if letters(name) in ("redcapeventname", "eventname")), patient)
    places: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        if row[patient]:
            places.setdefault(one_spelling(row[patient]), []).append(place)
    used: set[int] = set()
    for of_patient in places.values():
        without = {place for place in of_patient if not any(rows[place][name] for name in columns.files)}
        given: dict[tuple[str, str | None], set[str]] = defaultdict(set)
        for giver in (rows[place] for place in without):
            for name in filter(giver.get, giver):
                given[name, giver[event]].add(giver[name])
                given[name, None].add(giver[name])
        for row in (rows[place] for place in of_patient if place not in without):
            for name in [name for name, cell in row.items() if not cell]:
                values = given[name, row[event]] or given[name, None]
                row[name] = min(values) if len(values) == 1 else ""
        if len(without) < len(of_patient):
            used |= without
    return used
