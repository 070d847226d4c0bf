"""Reading one task's labels from a listing: from its own column, from label words, or from yes/no columns."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.own.listing import Entry, Listing
from pcgflow.corpora.own.words import (
    EMPTY,
    NO_VALUE,
    NORMAL,
    as_number,
    finding,
    has_plain_numbers,
    is_yes_no_column,
    letters,
    spelling,
    yes_or_no,
)
from pcgflow.corpora.params import Words
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK

_COLUMN_NAMES = {"abnormal": ("abnormal", "isabnormal"), "murmur": ("murmur", "hasmurmur", "murmurpresent")}
_SAY_NOTHING = (*NO_VALUE, EMPTY, "artifact", "artefact", "noise", "noisy", "unclear", "unlabelled", "unlabeled")
_BETWEEN_DIAGNOSES = re.compile(r"\s*(?:[+,;/|&]|\band\b)\s*")


class Meaning(Enum):
    """What a word says for a task."""

    POSITIVE = "positive"
    HEALTHY = "healthy"
    NOTHING = "left out"
    UNKNOWN = "unknown"

    @classmethod
    def of(cls, answer: bool | None) -> "Meaning":
        """Return the meaning of a yes, a no, or no answer."""
        return cls.NOTHING if answer is None else cls.POSITIVE if answer else cls.HEALTHY


Reader = Callable[[Entry], tuple[str, Meaning]]
"""Gives an entry's word and its meaning."""


@dataclass(frozen=True)
class Labels:
    """One task's label for each entry of a listing."""

    where: str
    by_entry: list[bool | None] = field(default_factory=list)
    word_by_entry: list[str] = field(default_factory=list)
    words: dict[Meaning, Counter[str]] = field(default_factory=lambda: {meaning: Counter() for meaning in Meaning})
    first_lines: dict[str, int] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    """The spellings of those of the user's words that occur."""
    columns: set[str] = field(default_factory=set)
    """Those that hold labels."""


def read_labels(listing: Listing, task: str, words: Words, takes_yes_no: bool = True) -> Labels | None:
    """Return the labels for the task of this name, or None if no column can hold them.

    `takes_yes_no` says whether a bare yes, no, 1 or 0 in the listing's label column answers this task.
    """
    given = _given_meanings(words)
    reading = _find_reader(listing, task, given, takes_yes_no)
    if reading is None:
        return None
    where, reader = reading
    labels = Labels(where)
    flags = yes_no_columns(listing)
    skipping = [name for name in flags if given.get(spelling(name)) == Meaning.NOTHING]
    first_spellings: dict[str, str] = {}
    for entry in listing.entries:
        word, meaning = ("", Meaning.NOTHING) if entry.is_missing else reader(entry)
        if skipped := [name for name in skipping if yes_or_no(entry.cells.get(name, ""))]:
            word, meaning = "+".join(skipped), Meaning.NOTHING
        labels.by_entry.append({Meaning.POSITIVE: True, Meaning.HEALTHY: False}.get(meaning))
        labels.word_by_entry.append(word)
        if word:
            word = first_spellings.setdefault(spelling(word), word)
            labels.words[meaning][word] += 1
            labels.first_lines.setdefault(word, entry.line)
            labels.used.update(given.keys() & _diagnoses(word))
    labels.used.update(given.keys() & {spelling(name) for name in (*skipping, *where.split(", "))})
    labels.columns.update(
        re.split(", | and ", where),
        [where],
        skipping,
        filter(None, [listing.label_column, _normal_flag(listing, flags)]),
    )
    return labels


def yes_no_columns(listing: Listing) -> list[str]:
    """Return the columns that can each be a task."""
    columns = [name for name in listing.columns if name != listing.label_column]
    return [name for name in columns if is_yes_no_column(listing.column(name))]


def _given_meanings(words: Words) -> dict[str, Meaning]:
    given: dict[str, Meaning] = {}
    for meaning, listed in (
        (Meaning.POSITIVE, words.ill),
        (Meaning.HEALTHY, words.healthy),
        (Meaning.NOTHING, words.skip),
    ):
        for word in listed:
            if given.setdefault(spelling(word), meaning) != meaning:
                raise PcgflowError(f"The word {word} is given two meanings; keep it as one of ill, healthy and skip.")
    return given


def _find_reader(
    listing: Listing, task: str, given: dict[str, Meaning], takes_yes_no: bool
) -> tuple[str, Reader] | None:
    if takes_yes_no and (named := listing.named.get("label")):
        return named, _word_reader(listing, named, task, given, True)
    deciding = {word for word, meaning in given.items() if meaning != Meaning.NOTHING}
    flags = yes_no_columns(listing)
    if deciding & set(map(spelling, flags)):
        return _flag_reader({name: given[spelling(name)] for name in flags if spelling(name) in given})

    task_column = _own_column(listing, task)
    sought = deciding if task in BUILT_IN else deciding | {spelling(task)}
    general = listing.label_column if task_column else _column_holding(listing, sought) or listing.label_column
    if not task_column and not general:
        general = _column_of_findings(listing)
    if task not in BUILT_IN and (task_column or (flags and not deciding)):
        takes_yes_no = False  # With such columns beside it, a label column of 0 and 1 is about something else.
    readers = {task_column: _word_reader(listing, task_column, task, given, True)} if task_column else {}
    if general and general != task_column and (not task_column or task in BUILT_IN):
        readers[general] = _word_reader(listing, general, task, given, takes_yes_no)
    if readers:
        return " and ".join(readers), lambda entry: _first_word(entry, readers)

    normal = _normal_flag(listing, flags)
    return _flag_reader({normal: Meaning.HEALTHY}) if normal and task == DEFAULT_TASK else None


def _first_word(entry: Entry, readers: dict[str, Reader]) -> tuple[str, Meaning]:
    """A task's own column overrides the label column, where it is filled."""
    present = [column for column in readers if column in entry.cells]
    if not present:
        return "", Meaning.NOTHING
    column = next((column for column in present if entry.cells[column]), present[0])
    word, meaning = readers[column](entry)
    answers_another_task = any(entry.cells[name] for name in entry.cells if _task_of_column(name))
    if word == EMPTY and meaning == Meaning.UNKNOWN and answers_another_task:
        return word, Meaning.NOTHING
    return word, meaning


def _task_of_column(name: str) -> str | None:
    return next((task for task, names in _COLUMN_NAMES.items() if letters(name) in names), None)


def _own_column(listing: Listing, task: str) -> str | None:
    for is_same in (
        lambda name: name == task,
        lambda name: spelling(name) == spelling(task) or _task_of_column(name) == task,
        lambda name: spelling(name.replace("_", " ")) == spelling(task.replace("_", " ")),
    ):
        if same := next(filter(is_same, listing.columns), None):
            return same
    return None


def _diagnoses(cell: str) -> set[str]:
    """The cell as a whole, and each diagnosis of a list such as `AS + MR`."""
    return {spelling(cell), *map(spelling, filter(None, _BETWEEN_DIAGNOSES.split(cell.casefold())))}


def _column_holding(listing: Listing, sought: set[str]) -> str | None:
    held = {name: sought & set().union(*map(_diagnoses, set(listing.column(name)))) for name in listing.columns}
    most = max(map(len, held.values()), default=0)
    best = [name for name in held if most and len(held[name]) == most]
    if listing.label_column in best:
        return listing.label_column
    if len(best) > 1:
        raise PcgflowError(
            f"The columns {some_of(best)} of {listing.origin} all hold {some_of(sorted(held[best[0]]))}; "
            "name the task after the one that is meant."
        )
    return best[0] if best else None


def _column_of_findings(listing: Listing) -> str | None:
    """The one column that holds words such as `normal`, whatever it is called."""
    unclaimed = [name for name in listing.columns if not _task_of_column(name)]
    holding = [name for name in unclaimed if any(map(finding, set(listing.column(name))))]
    return holding[0] if len(holding) == 1 else None


def _word_reader(listing: Listing, column: str, task: str, given: dict[str, Meaning], takes_yes_no: bool) -> Reader:
    cells = set(listing.column(column))
    has_clear_numbers = has_plain_numbers(cells)
    is_diagnosis = task not in BUILT_IN and any(spelling(task) in _diagnoses(cell) for cell in cells)
    rest_is_healthy = is_diagnosis and Meaning.HEALTHY not in given.values()

    codes = {spelling(cell) for cell in cells if cell}
    is_two_codes = len(codes) == 2 and all(as_number(code) is not None for code in codes)
    if is_two_codes and set(given.values()) == {Meaning.POSITIVE} and len(codes & given.keys()) == 1:
        given = dict.fromkeys(codes, Meaning.HEALTHY) | given

    def meaning(word: str) -> Meaning:
        if spelling(word) in given:
            return given[spelling(word)]
        parts = _diagnoses(word)
        if any(given.get(part) == Meaning.POSITIVE for part in parts) or (is_diagnosis and spelling(task) in parts):
            return Meaning.POSITIVE
        if letters(word) in NORMAL:
            return Meaning.HEALTHY
        if said := finding(word):
            return Meaning.of(said[task]) if task in said else Meaning.UNKNOWN
        answer = yes_or_no(word)
        if answer is not None and (has_clear_numbers or as_number(word) is None):
            return Meaning.of(answer) if takes_yes_no or (is_diagnosis and not answer) else Meaning.NOTHING
        # `severe AS` and `no AS` are for the user to map.
        mentions_task = re.search(rf"(?<![^\W_]){re.escape(spelling(task))}(?![^\W_])", spelling(word))
        is_other_diagnosis = rest_is_healthy and not mentions_task and spelling(word) not in _SAY_NOTHING
        return Meaning.HEALTHY if is_other_diagnosis else Meaning.UNKNOWN

    meanings = {cell: meaning(cell) for cell in cells}
    return lambda entry: (entry.cells[column] or EMPTY, meanings[entry.cells[column]])


def _normal_flag(listing: Listing, flags: list[str]) -> str | None:
    """The yes/no column of the healthy. A mere `N` is that only if none of its rows has another finding."""
    for name in flags:
        if letters(name) in NORMAL:
            return name
        if letters(name) == "n" and len(flags) > 1:
            marked = [entry for entry in listing.entries if yes_or_no(entry.cells.get(name, ""))]
            if not any(yes_or_no(entry.cells.get(other, "")) for entry in marked for other in flags if other != name):
                return name
    return None


def _flag_reader(meanings: dict[str, Meaning]) -> tuple[str, Reader]:
    """A row means what its columns with a yes do. Where only one class has columns, all other rows are the other."""
    classes = set(meanings.values()) - {Meaning.NOTHING}
    (rest,) = {Meaning.POSITIVE, Meaning.HEALTHY} - classes or {Meaning.NOTHING}
    neither = f"not {' or '.join(meanings)}"

    def read(entry: Entry) -> tuple[str, Meaning]:
        flags = {name: yes_or_no(entry.cells.get(name, "")) for name in meanings}
        marked = [name for name, answer in flags.items() if answer]
        said = {meanings[name] for name in marked}
        if not marked:
            is_filled = None not in flags.values()
            return (neither, rest) if is_filled else (EMPTY, Meaning.NOTHING)
        return "+".join(marked), said.pop() if len(said) == 1 else Meaning.NOTHING

    return ", ".join(meanings), read
