"""Whose each recording is, and from which chest site, for the commands and the page, which need no labels.

A folder is read by the same `Layout` as in `evaluate`, so all find the same people. Identity is never guessed: a
recording has a patient only where a table, its name or its folder is evidence of one.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own.ambiguous_ids import find_ambiguous_ids
from pcgflow.corpora.own.file_names import FileNames, file_name
from pcgflow.corpora.own.layout import Layout, check_named_columns
from pcgflow.corpora.own.listing import Entry, Listing
from pcgflow.corpora.own.named_roles import with_roles_from_names
from pcgflow.corpora.own.patient_ids import is_chest_site, one_spelling
from pcgflow.corpora.own.reading import FOLDER, Reading
from pcgflow.corpora.own.sheets import read_book
from pcgflow.corpora.own.tables import list_book
from pcgflow.corpora.params import NamedColumns, OwnFolder, Words
from pcgflow.corpora.tasks import BUILT_IN

log = logging.getLogger(__name__)

_LIKE_AN_ID = re.compile(
    r"([a-z]{0,3}[-_ ]?\d{2,}|(p|pt|pat|patient|sub|subj|subject|person|participant|child|case|id)[-_ ]?\d+)", re.I
)
_WAYS_TO_TELL = (
    "name a table of files and patients with --table, or say that each folder is one person with "
    f"`--column patient={FOLDER}`, or that each recording is of another with `--column patient=`"
)
_Entries = dict[Path, Entry | None]
"""What is known of each file, or None for one that the user's words leave out."""


def identify_inputs(
    inputs: Sequence[Input], reading: Reading, is_needed: bool = False, dropped: Mapping[Path, bytes] | None = None
) -> list[Input]:
    """Return the inputs with their `patient` and `site`, where those are known, and without those to skip.

    If the patient `is_needed`, folders that may as well be classes as people are refused. With `dropped`, which has
    the content of the tables by their paths, nothing is read from the disk.
    """
    is_plain = replace(reading, tasks=()) == Reading()
    if inputs[0].rate_hz is not None:  # Arrays have no names to go by, and are all of one person.
        if not is_plain:
            raise PcgflowError("A table names files, and these are arrays; leave it out, and its words and columns.")
        return [replace(given, patient="") for given in inputs]
    if is_plain and any(given.patient for given in inputs):
        return list(inputs)

    files_of: dict[Path, dict[str, Path]] = defaultdict(dict)
    for given in [] if reading.table and len({given.folder for given in inputs}) > 1 else inputs:
        if given.folder:
            files_of[given.folder][file_name(given.content.relative_to(given.folder))] = given.content
    entries: _Entries = {}
    for folder, files in files_of.items():
        tables = None if dropped is None else {path: dropped[path] for path in dropped if path.is_relative_to(folder)}
        layout = Layout(folder, files, [*reading.tasks, *BUILT_IN], reading.words, None, reading.columns, (), tables)
        with layout.tables.naming_guessed_encodings():
            entries |= _read_people(layout, files, reading.table)
    entries = _apart_by_folder(entries, {given.content: given.folder for given in inputs})
    if files := {file_name(given.content): given.content for given in inputs if given.content not in entries}:
        entries |= _read_loose_files(files, reading)
        if is_needed and not reading.table and "patient" not in reading.columns:
            _refuse_unclear_folders([file for file in files.values() if not getattr(entries[file], "patient", None)])
    return _with_entries(inputs, entries)


def identify_dropped(
    names: Sequence[str], tables: Mapping[str, bytes], reading: Reading | None = None
) -> dict[str, Input]:
    """Return by name what `identify_inputs` gives, from the relative names of the audio and the bytes of the tables.

    Each folder on top is read on its own, unless a table lies beside them.
    """
    is_one_folder = any("/" not in name for name in tables)
    tops = [Path() if is_one_folder else Path(name.partition("/")[0]) if "/" in name else None for name in names]
    inputs = [Input(name, Path(name), folder=top) for name, top in zip(names, tops, strict=True)]
    dropped = {Path(name): content for name, content in tables.items()}
    identified = identify_inputs(inputs, replace(reading or Reading(), table=None), dropped=dropped) if names else []
    return {str(given.name): given for given in identified}


def identify_in_workspace(own: OwnFolder, files: dict[str, Path]) -> dict[str, Input]:
    """Return the files of one of a workspace's folders by name, labelled or not, each with its patient."""
    layout = Layout.of_workspace(own, files)
    listing = (layout.of_table(own.table) if own.table else layout.list_people(None)) or _list_by_names(
        files, layout.columns
    )
    inputs = [Input(str(file), file) for file in files.values()]
    return dict(zip(files, _with_entries(inputs, _entry_of_each(files, listing)), strict=True))


def group_by_patient(inputs: Sequence[Input], reading: Reading) -> dict[str, list[Input]]:
    """Return each person's inputs. One without a patient stands alone, under the name of its file."""
    grouped, alone = defaultdict(list), []
    for given in identify_inputs(inputs, reading, is_needed=True):
        name = str(given.content) if given.patient is None else given.patient
        is_known = given.patient is not None or reading.columns.get("patient") == ""
        grouped[name].append(replace(given, patient=name) if is_known else given)
        alone += [] if is_known else [name]
    if alone:
        log.warning(
            "Nothing names a patient for %s, so each stands alone; %s.", printable(some_of(alone)), _WAYS_TO_TELL
        )
    return dict(grouped)


def _read_people(layout: Layout, files: dict[str, Path], table: Path | None) -> _Entries:
    """Return nothing for a folder that has neither labels nor a table of its people."""
    if not (listing := layout.list_people(table)):
        return {}
    check_named_columns(listing, layout.columns, "--")
    if skipped := layout.list_skipped(listing):
        log.info("Left out %d recordings, as --skip asks.", len(skipped))
    return _entry_of_each(files, listing) | {files[name]: None for name in skipped}


def _read_loose_files(files: dict[str, Path], reading: Reading) -> _Entries:
    if reading.words != Words():
        raise PcgflowError("--ill, --healthy and --skip name no label of a folder here; check them, or leave them out.")
    listing = _list_by_table(reading.table, files, reading) if reading.table else _list_by_names(files, reading.columns)
    check_named_columns(listing, reading.columns, "--")
    return _entry_of_each(files, listing)


def _apart_by_folder(entries: _Entries, folder_of: Mapping[Path, Path | None]) -> _Entries:
    """Two clinics may number their patients alike, so an ID that several folders have gets its folder in front."""
    patients = {file: one_spelling(entry.patient) for file, entry in entries.items() if entry and entry.patient}
    folders = Counter(patient for patient, _ in {(patient, folder_of[file]) for file, patient in patients.items()})
    return {
        file: replace(entry, patient=f"{folder_of[file]}/{entry.patient}")
        if entry and folders[patients.get(file, "")] > 1
        else entry
        for file, entry in entries.items()
    }


def _with_entries(inputs: Sequence[Input], entries: _Entries) -> list[Input]:
    first_spellings: dict[str, str] = {}
    identified = []
    for given in inputs:
        if entry := entries[given.content]:
            patient = entry.patient and first_spellings.setdefault(one_spelling(entry.patient), entry.patient)
            identified.append(replace(given, patient=patient or None, site=entry.site))
    return identified


def _entry_of_each(files: dict[str, Path], listing: Listing) -> _Entries:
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


def _list_by_table(table: Path, files: dict[str, Path], reading: Reading) -> Listing:
    listings = [each for each in list_book(read_book(table, None), FileNames(files), reading.columns) if each.present]
    listings = [listing for listing in listings if "patients" in listing.roles] or listings
    if not listings:
        raise PcgflowError(f"{table} names no patient for any of these files; give it the columns patient and file.")
    entries = [entry for listing in listings for entry in listing.entries]
    listing = with_roles_from_names(replace(listings[0], entries=entries), {}, reading.columns)
    problems = [*(fault for each in listings for fault in each.problems), *find_ambiguous_ids(listing)]
    return replace(listing, problems=problems)


def _list_by_names(files: dict[str, Path], columns: NamedColumns) -> Listing:
    listing = with_roles_from_names(Listing("the files", [Entry(name, {}) for name in files], {}), {}, columns)
    if "patients" not in listing.roles and "patient" not in columns and _are_people(list(files.values())):
        return with_roles_from_names(listing, {}, {"patient": FOLDER})
    folders_of = defaultdict(set)
    for entry in listing.entries:
        folders_of[one_spelling(entry.patient or "")].add(files[entry.name].parent)

    def name_patient(entry: Entry) -> str | None:
        """As in ann/visit_AV.wav and bob/visit_AV.wav, one name in two folders may be two people."""
        is_shared = entry.patient and len(folders_of[one_spelling(entry.patient)]) > 1
        return str(files[entry.name].parent / one_spelling(str(entry.patient))) if is_shared else entry.patient

    return replace(listing, entries=[replace(entry, patient=name_patient(entry)) for entry in listing.entries])


def _are_people(files: Sequence[Path]) -> bool:
    """Whether each file's folder is named like an ID, or each file is named for a chest site and nothing else."""
    return all(_LIKE_AN_ID.fullmatch(file.parent.name) for file in files) or all(
        is_chest_site(file.stem) for file in files
    )


def _refuse_unclear_folders(files: Sequence[Path]) -> None:
    counts = Counter(file.parent for file in files)
    if 1 < len(counts) < len(files):
        raise PcgflowError(
            f"Nothing says whether the folders {some_of(sorted(map(str, counts)), 3)} are people or classes; name "
            f"classes with --ill and --healthy, {_WAYS_TO_TELL}."
        )
