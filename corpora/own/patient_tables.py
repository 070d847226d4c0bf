"""Further tables about the same patients, such as one of ages, whose columns join those of the label table."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.columns import is_patient_name
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.words import letters

log = logging.getLogger(__name__)

_OF_PCGFLOW = {"probability", "label"}
ByPatient = dict[str, dict[str, str]]


def with_patient_tables(listing: Listing, tables: Mapping[Path, bytes | None], encoding: str | None) -> Listing:
    """Return the listing with the `details` of each table or sheet that has a row for most of its patients."""
    others = {table: content for table, content in tables.items() if table.name != listing.origin}
    patients = {one_spelling(entry.patient) for entry in listing.entries if entry.patient} if others else set()
    for table, content in others.items() if patients else ():
        with suppress(PcgflowError):  # Looking for the labels has named a table that cannot be read.
            for name, readings in sheets.read_book(table, encoding, quiet=True, content=content).sheets.items():
                for rows in readings:
                    if by_patient := _by_patient(rows, patients, listing.roles.get("patients", "")):
                        listing = _joined(listing, name, by_patient)
    return listing


def _by_patient(rows: sheets.Rows, patients: set[str], usual_name: str) -> ByPatient:
    """Only the columns that have one value for each patient."""
    for start, (_, header) in enumerate(rows[: sheets.HEADER_SEARCH_ROWS]):
        keys = [
            name for name in header if is_patient_name(name) or letters(name) in ("id", letters(usual_name) or "id")
        ]
        for key in keys if not set(header) >= _OF_PCGFLOW else ():
            body = [dict(zip(header, cells, strict=False)) for _, cells in rows[start + 1 :]]
            by_patient: ByPatient = {}
            varying = {key, ""}
            for row in body:
                first = by_patient.setdefault(one_spelling(row.get(key, "")), row)
                varying |= {name for name in row if row[name] != first.get(name)}
            if 2 * len(patients & by_patient.keys()) > len(patients):
                return {
                    patient: {name: row[name] for name in row if name not in varying}
                    for patient, row in by_patient.items()
                }
    return {}


def _joined(listing: Listing, origin: str, by_patient: ByPatient) -> Listing:
    known = {name for entry in listing.entries for name in entry.details} | set(
        ", ".join(listing.roles.values()).split(", ")
    )
    new = list(dict.fromkeys(name for row in by_patient.values() for name in row if name not in known))
    if not new:
        return listing
    entries = []
    for entry in listing.entries:
        row = by_patient.get(one_spelling(entry.patient or "?"), {})
        entries.append(replace(entry, details={**entry.details, **{name: row.get(name, "") for name in new}}))
    log.info("Took each patient's %s from %s.", printable(some_of(new, 8)), printable(origin))
    return replace(listing, entries=entries)
