"""Finding a table's header, and what each of its columns serves as."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath

from pcgflow.corpora.audio.decoding import SUFFIXES
from pcgflow.corpora.own.file_names import FileNames
from pcgflow.corpora.own.patient_ids import is_chest_site
from pcgflow.corpora.own.sheets import HEADER_SEARCH_ROWS, Rows
from pcgflow.corpora.own.words import NO_VALUE, as_number, is_yes_no_column, letters, spelling
from pcgflow.corpora.params import NamedColumns

_NAMES = {
    "file": "file filename filepath path fname audio audiofile wav wavfile recording recordingname record recordname "
    "beginpath beginfile",
    "label": "label class diagnosis category target outcome result finding status condition annotation choice",
    "patient": "patient patientid patientno patientnumber subject subjectid person personid participant participantid "
    "recordid",
    "source": "source device stethoscope site hospital clinic centre center",
    "site": "chestsite auscultationsite auscultationarea auscultationlocation site location position area valve",
}
"""The usual names of each role's column, the most usual first."""
_OTHER_PATIENT_NAMES = re.compile(
    r"(patient|subject|person|participant|pt|child|study|case)(id|no|nr|num|number|code|name)|mrn|pid"
)
_SITE_INITIALS = ("a", "p", "t", "m")
_MOSTLY = 0.5
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Columns:
    """A table by its columns, each under a name of its own, and the names of those that have a role."""

    cells: dict[str, list[str]]
    lines: list[int]
    files: list[str]
    patient: str | None
    label: str | None
    source: str | None
    site: str | None
    problems: list[str]
    named: dict[str, str]
    """Those that the user named, by role."""
    twins: list[list[str]]
    """Columns of one name that disagree, such as those of two listeners."""
    overlong_lines: list[int]
    """Those with cells to the right of the header."""


def find_columns(rows: Rows, files: FileNames, wanted: NamedColumns) -> Columns | None:
    """Return the columns of a table that names some of the files or their patients, or has a column for files."""
    start = _header_row(rows, files, wanted)
    if start is None:
        return None
    header = rows[start][1] if start >= 0 else []
    body = [(line, cells) for line, cells in rows[start + 1 :] if cells != header]
    names = _distinct_names(header or [""] * max(len(cells) for _, cells in body))
    table = {name: [cells[i] if i < len(cells) else "" for _, cells in body] for i, name in enumerate(names)}

    # REDCap writes this for an upload, and starts the file's name with the record's ID.
    table = {name: cells for name, cells in table.items() if set(_filled(set(cells))) != {"[document]"}}
    titled = set(header)
    table = {name: cells for name, cells in table.items() if name in titled or any(cells)}  # A trailing separator.
    names = list(table)

    named = find_named(names, wanted)
    file_columns = _file_columns(table, named, files)
    if not any(files.named_by(cell) for name in file_columns for cell in table[name]):
        inside = {name: files.without_outer_folders(cells) for name, cells in table.items()}
        if inside != table:
            table, file_columns = inside, _file_columns(inside, named, files)
    free = {name: cells for name, cells in table.items() if name not in named.values()}
    others = [name for name in free if name not in file_columns]
    site = next((name for name in _named(others, "site") if _holds_sites(table[name])), None)
    label = others[0] if not header and len(others) == 1 else _first(_named(others, "label"))
    guessed = {
        "patient": _patient_column(free, file_columns, files),
        "label": label,
        "source": _first([name for name in _named(others, "source") if name != site]),
        "site": site,
    }
    roles = {role: named.get(role, guess) or None for role, guess in guessed.items()}
    problems = [] if "file" in named else _contradictions(free, file_columns, files)
    return Columns(
        table,
        [line for line, _ in body],
        file_columns,
        **roles,
        problems=problems,
        named=named,
        twins=_twins(table),
        overlong_lines=[line for line, cells in body if header and any(cells[len(header) :])],
    )


def _twins(table: dict[str, list[str]]) -> list[list[str]]:
    """pandas and R add a number to a name that is taken, as `_distinct_names` does."""
    alike = defaultdict(list)
    for name in table:
        alike[re.sub(r" column \d+$|\.+\d+$", "", name).casefold()].append(name)
    twins = [names for names in alike.values() if len(names) > 1 and names[0].casefold() in alike]
    return [names for names in twins if len({tuple(map(spelling, table[name])) for name in names}) > 1]


def find_named(names: list[str], wanted: NamedColumns) -> dict[str, str]:
    """Return those of the wanted columns that are there, as the table spells them. An empty name stays empty."""
    named = {}
    for role, given in wanted.items():
        alike = [name for name in names if " ".join(name.casefold().split()) == " ".join(given.casefold().split())]
        if not given or given in names:
            named[role] = given
        elif len(alike) == 1:
            named[role] = alike[0]
    return named


def is_patient_name(name: str) -> bool:
    """Return whether a column's name says that it holds the patients."""
    return bool(_named([name], "patient") or _OTHER_PATIENT_NAMES.fullmatch(letters(name)))


def _is_numbers(cells: list[str]) -> bool:
    return all(as_number(cell) is not None for cell in _filled(set(cells)))


def _contradictions(table: dict[str, list[str]], chosen: list[str], files: FileNames) -> list[str]:
    """Another column that names the same files in another order. Beside file names, mere numbers are a row's own."""
    if len(chosen) != 1:
        return []
    ours = table[chosen[0]]
    named = list(map(files.named_by, ours))
    for name, cells in table.items():
        if name in chosen or _is_about_recordings(name, cells) or is_patient_name(name):
            continue
        if _is_numbers(cells) and (not _is_numbers(ours) or _named(chosen, "file")):
            continue
        both = [(one, other) for one, cell in zip(named, cells, strict=True) if one and (other := files.named_by(cell))]
        if len({other[0] for _, other in both}) > max(1, _MOSTLY * len(cells)) and any(
            not {*one} & {*other} for one, other in both
        ):
            return [f"the columns {chosen[0]} and {name} name different files in the same row"]
    return []


def _first(names: list[str]) -> str | None:
    return names[0] if names else None


def _named(names: list[str], role: str) -> list[str]:
    return [name for usual in _NAMES[role].split() for name in names if letters(name) == usual]


def _distinct_names(header: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for place, cell in enumerate(header, 1):
        name = cell
        while not name or name in names:
            name = f"{name} column {place}".lstrip()
        names[name] = None
    return list(names)


def _header_row(rows: Rows, files: FileNames, wanted: NamedColumns) -> int | None:
    """Return the header's place among the rows, -1 for a table without one, and None for what is no table of ours."""
    top = [cells for _, cells in rows[:HEADER_SEARCH_ROWS]]
    for place, cells in enumerate(top):
        named = find_named(cells, wanted)
        has_role = [bool(named.get(role) or _named(cells, role)) for role in ("file", "patient", "label")]
        if sum(has_role) >= 2:
            return place
    for names_audio in (files.named_by, files.of_patient, files.named_by_last_part):
        first = next((i for i, (_, cells) in enumerate(rows) if any(map(names_audio, filter(None, cells)))), None)
        if first is not None:
            # Above the first file that is there, a title has fewer cells than the header, and only data has numbers.
            worded = [i for i, cells in enumerate(top[:first]) if all(as_number(cell) is None for cell in cells)]
            return max(worded, key=lambda i: _named_cells(top[i]), default=-1)
    return None


def _named_cells(cells: list[str]) -> int:
    """The first cell counts even when it is empty, as it is over a data frame's index."""
    return 1 + sum(map(bool, cells[1:]))


def _filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in NO_VALUE]


def _file_columns(table: dict[str, list[str]], given: dict[str, str], files: FileNames) -> list[str]:
    """The one that the user named. Else the one that is named for files or names the most, and those of other files."""
    if "file" in given:
        return list(filter(None, [given["file"]]))
    table = {name: cells for name, cells in table.items() if name not in given.values()}
    matches = {name: [match[0] for cell in cells if (match := files.named_by(cell))] for name, cells in table.items()}
    named = _named(list(table), "file")
    naming = [
        name
        for name, cells in table.items()
        if len(set(matches[name])) > _MOSTLY * len(_filled(set(cells))) and not _is_about_recordings(name, cells)
    ]
    naming.sort(key=lambda name: (name not in named, _is_numbers(table[name]), -len(set(matches[name]))))
    # A column of file names that are not there must not give way to row numbers that happen to be names.
    of_audio = [name for name in named if any(PurePosixPath(cell).suffix.lower() in SUFFIXES for cell in table[name])]
    naming = [name for name in naming if name in named or not (of_audio and _is_numbers(table[name]))]
    chosen = [name for name in named if matches[name]][:1] or naming[:1] or of_audio[:1] or named[:1]
    taken = {file for name in chosen for file in matches[name]}
    for name in naming:
        if len(set(matches[name]) - taken) >= _NEARLY_ALL * len(matches[name]):
            chosen.append(name)
            taken.update(matches[name])
    # As `Take 2` beside `Take 1`, even if its files are missing.
    series = {_without_numbers(name) for name in chosen} - {"column"}
    return [name for name in table if name in chosen or _without_numbers(name) in series]


def _is_about_recordings(name: str, cells: list[str]) -> bool:
    """Whether a column holds labels, which may equal a file's name by chance."""
    return bool(_named([name], "label")) or is_yes_no_column(cells)


def _without_numbers(name: str) -> str:
    return re.sub(r"\d", "", letters(name)) or name


def _holds_sites(cells: list[str]) -> bool:
    filled = _filled(cells)
    if filled and {cell.casefold() for cell in filled} == set(_SITE_INITIALS):
        return True
    return sum(map(is_chest_site, filled)) > _MOSTLY * len(filled)


def _patient_column(table: dict[str, list[str]], file_columns: list[str], files: FileNames) -> str | None:
    names = list(table)
    named = sorted(
        _named(names, "patient") + list(filter(is_patient_name, names)), key=lambda name: letters(name) == "recordid"
    )
    if named:
        return named[0]
    others = [name for name in names if name not in file_columns and not _is_about_recordings(name, table[name])]
    if not others:
        return None
    first, cells = others[0], _filled(table[others[0]])
    if not file_columns:
        is_patient = sum(bool(files.of_patient(cell)) for cell in cells) > _MOSTLY * len(cells)
    elif len(file_columns) > 1:  # A row is then a patient, or one of their visits.
        is_patient = first == names[0] and len(set(cells)) > _MOSTLY * len(table[first])
    else:  # Beside one file a row, an ID that never repeats may as well be the recording's.
        is_patient = letters(first) == "id" and len(set(cells)) < len(cells)
    return first if is_patient else None
