"""Whose each recording is, and from which chest site, for the commands that need no labels.

A folder that has labels is read by the same `Layout` as in `evaluate`, so both find the same people.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own.doubts import doubts_about_people
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.own.layout import Layout
from pcgflow.corpora.own.listing import Entry, Listing
from pcgflow.corpora.own.named_roles import with_roles_from_names
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.tables import read_table
from pcgflow.corpora.params import OwnFolder, Words
from pcgflow.corpora.tasks import BUILT_IN

log = logging.getLogger(__name__)


def identify(inputs: Sequence[Input], table: Path | None = None, tasks: Sequence[str] = ()) -> list[Input]:
    """Return the inputs with their `patient` and `site`, where those are known. `tasks` may name label folders."""
    if inputs[0].rate_hz is not None and table:
        raise PcgflowError("A table names files, and these are arrays; leave it out.")
    if inputs[0].rate_hz is not None:  # Arrays have no names to go by, and are all of one person.
        return [replace(given, patient="") for given in inputs]
    if any(given.patient for given in inputs) and not table:
        return list(inputs)

    entries: dict[Path, Entry] = {}
    for folder in [] if table else dict.fromkeys(given.folder for given in inputs if given.folder):
        files = {file_name(one.content.relative_to(folder)): one.content for one in inputs if one.folder == folder}
        if listing := Layout(folder, files, [*tasks, *BUILT_IN], Words()).of_people():
            entries |= _entry_of_each(files, listing)
    if files := {file_name(given.content): given.content for given in inputs if given.content not in entries}:
        entries |= _entry_of_each(files, _of_table(table, files) if table else _of_names_or_folders(files))
    return _with_entries(inputs, entries)


def identify_in_workspace(own: OwnFolder, files: dict[str, Path]) -> dict[str, Input]:
    """Return the files of one of a workspace's folders by name, labelled or not, each with its patient."""
    layout = Layout.of_workspace(own, files)
    listing = (layout.of_table(own.table) if own.table else layout.of_people()) or _of_names_or_folders(files)
    inputs = [Input(str(file), file) for file in files.values()]
    return dict(zip(files, _with_entries(inputs, _entry_of_each(files, listing)), strict=True))


def _with_entries(inputs: Sequence[Input], entries: dict[Path, Entry]) -> list[Input]:
    first_spellings: dict[str, str] = {}
    identified = []
    for given in inputs:
        entry = entries[given.content]
        patient = entry.patient and first_spellings.setdefault(one_spelling(entry.patient), entry.patient)
        identified.append(replace(given, patient=patient or None, site=entry.site))
    return identified


def by_patient(inputs: Sequence[Input]) -> dict[str, list[Input]]:
    """Return each person's identified inputs. One without a patient is a person by the name of its file."""
    grouped = defaultdict(list)
    for given in inputs:
        grouped[str(given.content) if given.patient is None else given.patient].append(given)
    if alone := [str(given.content) for given in inputs if given.patient is None]:
        log.warning("Nothing names a patient for %s, so each stands alone.", printable(some_of(alone)))
    return dict(grouped)


def _entry_of_each(files: dict[str, Path], listing: Listing) -> dict[Path, Entry]:
    if listing.problems:
        raise PcgflowError(f"Mend {listing.origin}: {some_of(listing.problems, 10)}.")
    if "patients" in listing.roles:
        log.info("%s", printable(f"Read {listing.origin}: patients from {listing.roles['patients']}."))
    listed: dict[str, Entry] = {}
    for entry in listing.entries:
        first = listed.setdefault(entry.name, entry)
        if one_spelling(first.patient or "") != one_spelling(entry.patient or "") and not entry.is_missing:
            raise PcgflowError(
                f"{listing.origin} gives {entry.name} to both {first.patient} and {entry.patient}; mend it."
            )
    return {file: listed.get(name) or Entry(name, {}) for name, file in files.items()}


def _of_table(table: Path, files: dict[str, Path]) -> Listing:
    listings = [listing for listing in read_table(table, files) if listing.present]
    listings = [listing for listing in listings if "patients" in listing.roles] or listings
    if not listings:
        raise PcgflowError(f"{table} names no patient for any of these files; give it the columns patient and file.")
    entries = [entry for listing in listings for entry in listing.entries]
    listing = with_roles_from_names(replace(listings[0], entries=entries), {})
    return replace(
        listing, problems=[*(fault for each in listings for fault in each.problems), *doubts_about_people(listing)]
    )


def _of_names_or_folders(files: dict[str, Path]) -> Listing:
    listing = with_roles_from_names(Listing("the files", [Entry(name, {}) for name in files], {}), {})
    folders_of = defaultdict(set)
    for entry in listing.entries:
        folders_of[entry.patient].add(files[entry.name].parent)

    def patient(entry: Entry) -> str | None:
        folder = files[entry.name].parent
        if "patients" not in listing.roles:
            return str(folder)
        # As in ann/visit_AV.wav and bob/visit_AV.wav, one name in two folders may be two people.
        return str(folder / entry.patient) if entry.patient and len(folders_of[entry.patient]) > 1 else entry.patient

    roles = {"patients": "their folders; if a folder is not one person, name a table with --table"} | listing.roles
    return replace(listing, entries=[replace(entry, patient=patient(entry)) for entry in listing.entries], roles=roles)
