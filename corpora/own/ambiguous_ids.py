"""The signs that a listing's patient IDs are not one for each person."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from pathlib import PurePosixPath

from pcgflow.common.text import some_of
from pcgflow.corpora.own.listing import Entry, Listing
from pcgflow.corpora.own.patient_ids import is_chest_site, one_spelling
from pcgflow.corpora.own.words import NO_VALUE, as_number, letters, spelling

_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?E\+(\d+)", re.IGNORECASE)
_SPREADSHEET_DIGITS = 15
_HOSPITAL = re.compile(r"(study|recruiting)?(hospital|clinic|cent(re|er)|institution|site)(id|no|code|name)?")
_FROM_PATHS = ("their folders", "the files' names")
_MOST_FOLDERS = 50
_SEX = re.compile(r"(patient)?(sex|gender)(atbirth)?|geschlecht|sexo|sexe|(is)?(fe)?male")
_AGE = re.compile(r"(patient)?(age|alter|edad)(in)?(y|yrs?|years)?")
_BIRTH = re.compile(r"dob|(date|year)ofbirth|birth(date|day|year)|born")
_LONGEST_STUDY_YEARS = 10
_TYPOGRAPHY = str.maketrans("\u2010\u2011\u2013\u2014\u2212", "-----", "'\"\u2018\u2019\u201c\u201d\u200b\u00ad")
"""A word processor's dashes become hyphens. Quotation marks and invisible characters go."""


def find_ambiguous_ids(listing: Listing) -> Iterator[str]:
    """Yield each reason why one ID may stand for several people, or several for one, with its remedy."""
    entries = [entry for entry in listing.entries if entry.patient and not entry.is_missing]
    yield from _rounded({str(entry.patient) for entry in entries})
    yield from _typed_in_two_ways({str(entry.patient) for entry in entries})
    if listing.roles.get("patients") in _FROM_PATHS:
        yield from _numbered_in_each_folder(entries, listing.roles["patients"] == _FROM_PATHS[0])
    else:
        yield from _numbered_in_each_hospital(entries, listing)
    if "Additional ID" not in listing.header:  # CirCor itself says which two numbers are one child.
        yield from _described_as_others(entries)


def _described_as_others(entries: list[Entry]) -> Iterator[str]:
    """A person keeps their sex and their birth, and grows older only slowly."""
    for column in dict.fromkeys(name for entry in entries for name in entry.details):
        is_sex, is_age = (pattern.fullmatch(letters(column)) for pattern in (_SEX, _AGE))
        if not (is_sex or is_age or _BIRTH.fullmatch(letters(column))):
            continue
        cells: dict[str, set[str]] = defaultdict(set)
        names: dict[str, str] = {}
        for entry in entries:
            name = names.setdefault(one_spelling(str(entry.patient)), str(entry.patient))
            if (cell := entry.details.get(column, "")).casefold() not in NO_VALUE:
                cells[name].add(spelling(cell)[:1] if is_sex else spelling(cell))
        if shared := [
            name for name, values in cells.items() if (_are_far_apart(values) if is_age else len(values) > 1)
        ]:
            yield (
                f"the patients {some_of(shared, 3)} each have several values of {column}, so give them IDs of their "
                "own if they are other people, or else correct it"
            )
            return


def _are_far_apart(ages: set[str]) -> bool:
    numbers = [number for age in ages if (number := as_number(age)) is not None]
    return bool(numbers) and max(numbers) - min(numbers) > _LONGEST_STUDY_YEARS


def _rounded(patients: set[str]) -> Iterator[str]:
    matches = filter(None, map(_SCIENTIFIC.fullmatch, patients))
    rounded = [match[0] for match in matches if len(match[1] or "") < int(match[2])]
    long = [patient for patient in patients if patient.isdecimal() and len(patient) > _SPREADSHEET_DIGITS]
    if long and not any(int(patient[_SPREADSHEET_DIGITS:]) for patient in long):
        rounded += long
    if rounded:
        yield f"a spreadsheet has rounded IDs to {some_of(sorted(rounded), 3)}, so enter them again in a column of text"


def _typed_in_two_ways(patients: set[str]) -> Iterator[str]:
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for patient in sorted(patients):
        plain = " ".join(unicodedata.normalize("NFKC", patient).translate(_TYPOGRAPHY).split())
        alike[one_spelling(plain)][one_spelling(patient)] = patient
    if pairs := [" and ".join(map(repr, ids.values())) for ids in alike.values() if len(ids) > 1]:
        yield f"the IDs {some_of(pairs, 3)} differ only in their kind of spaces, dashes or signs, so spell them alike"


def _numbered_in_each_folder(entries: list[Entry], is_folder: bool) -> Iterator[str]:
    """A few people may well lie under two labels. The same file twice, or numbers that start anew, are a sign."""
    files_of: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for entry in entries:
        *folders, file = PurePosixPath(entry.name).parts
        above = folders[: max(i for i, name in enumerate(folders) if name == entry.patient)] if is_folder else folders
        place = "/".join(folder for folder in above if not is_chest_site(folder))
        files_of[place][one_spelling(str(entry.patient))].add(file.casefold())
    places_of = defaultdict(list)
    for place, of_place in files_of.items():
        for patient in of_place:
            places_of[patient].append(place)
    for one, other in sorted(
        {pair for places in places_of.values() for pair in combinations(places[:_MOST_FOLDERS], 2)}
    ):
        first, second = files_of[one], files_of[other]
        shared = sorted(first.keys() & second.keys())
        starts = {min(patients, key=lambda name: (len(name), name)) for patients in (first, second)}
        starts_anew = len(starts) == 1 and len(shared) > 1 and 2 * len(shared) >= min(len(first), len(second))
        if starts_anew or any(first[patient] & second[patient] for patient in shared):
            yield (
                f"the folders {one or '.'} and {other or '.'} both have the patients {some_of(shared, 3)}, who may be "
                "other people, so number them apart, or add a table with the columns file and patient"
            )
            return


def _numbered_in_each_hospital(entries: list[Entry], listing: Listing) -> Iterator[str]:
    """One person may be heard through two devices. A source of another name is a sign only if the labels differ too."""
    source = listing.roles.get("sources", "")
    for column in listing.header:
        is_hospital = _HOSPITAL.fullmatch(letters(column)) and column != listing.roles.get("chest sites")
        if not is_hospital and not (column == source and letters(column) not in ("device", "stethoscope")):
            continue
        places: dict[str, set[str]] = defaultdict(set)
        labels: dict[str, set[str]] = defaultdict(set)
        for entry in entries:
            place = (entry.source if column == source else entry.cells.get(column)) or ""
            places[one_spelling(str(entry.patient))] |= {place.casefold()} - {*NO_VALUE}
            labels[one_spelling(str(entry.patient))].add(spelling(entry.cells.get(listing.label_column or "", "")))
        if shared := [name for name in places if len(places[name]) > 1 and (is_hospital or len(labels[name]) > 1)]:
            yield (
                f"the patients {some_of(shared, 3)} each have several values of {column}, so put that in front of the "
                "IDs if they are other people, or else keep one value for each"
                + (
                    ", or name it as the column of the role site if it has chest sites"
                    if letters(column) == "site"
                    else ""
                )
            )
