"""A team's own recordings: a folder with a label table, or with one subfolder per label."""

import logging
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.own import labels, sheets
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.tasks import TASKS, Task

log = logging.getLogger(__name__)

_NO_PATIENT = ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown")


def read(folder: Path, task: Task = "abnormal", encoding: str | None = None) -> list[Recording]:
    """Return the labelled recordings under `folder`.

    A recording without a patient has no group yet; indexing makes its audio the group.
    """
    files = {_name(file.relative_to(folder)): file for file in find_audio(folder)}
    table = _find_table(folder)
    recordings = _read_table(table, files, task, encoding) if table else _read_subfolders(folder, files, task)
    nameless = sum(recording.group is None for recording in recordings)
    if nameless:
        log.warning(
            "%d own recordings name no patient, so one person may leak from training into the test split; "
            "add a patient column, or a folder per patient inside each label's folder.",
            nameless,
        )
    return recordings


def _name(relative: Path) -> str:
    return printable(unicodedata.normalize("NFC", relative.as_posix()))


def _find_table(folder: Path) -> Path | None:
    tables = [
        path
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in sheets.SUFFIXES and not path.name.startswith((".", "~$"))
    ]
    chosen = [path for path in tables if path.stem.lower() == "labels"]
    if not chosen:
        chosen = [path for path in tables if path.suffix.lower() != ".txt"]
    if len(chosen) > 1:
        names = ", ".join(path.name for path in chosen)
        raise PcgflowError(f"{folder} holds several tables ({names}); keep one, or name just one of them `labels`.")
    return chosen[0] if chosen else None


def _read_subfolders(folder: Path, files: dict[str, Path], task: Task) -> list[Recording]:
    recordings = []
    for name, file in files.items():
        word, *rest = name.split("/")
        label = labels.read_label(word, task) if rest else None
        if label is None:
            raise PcgflowError(
                f"{folder / name} has no label; move it into a subfolder named normal, abnormal or murmur, "
                "or add a labels.csv with the columns file and label."
            )
        patient = rest[0] if len(rest) > 1 else None
        abnormal, murmur = label
        recordings.append(Recording(name, file, "own", patient, abnormal, murmur))
    return recordings


@dataclass
class _Reading:
    """A table read in one encoding."""

    encoding: str
    recordings: dict[str, Recording] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    numeric_coding: str | None = None


def _read_table(table: Path, files: dict[str, Path], task: Task, encoding: str | None) -> list[Recording]:
    lookup = _files_by_spelling(files)
    candidates = sheets.read_sheets(table, encoding, labels.is_header)
    readings = [_read_rows(sheet_encoding, rows, lookup, files, task) for sheet_encoding, rows in candidates]
    if not readings:
        raise PcgflowError(
            f"{table} has no header row; name its columns file and label, and if known patient and source."
        )
    # The files on disk tell legacy code pages apart: only the right one finds them.
    best = min(readings, key=lambda reading: len(reading.problems))
    if best.problems:
        raise PcgflowError(f"Mend {table}: {some_of(best.problems, 10)}.")
    if best.encoding in sheets.LEGACY_ENCODINGS and encoding is None:
        log.warning("Read %s as %s; if names look wrong, set corpora.own.encoding.", table.name, best.encoding)
    if best.numeric_coding:
        log.warning("Read the numeric labels of %s with %s.", table.name, best.numeric_coding)
    unlisted = [name for name in files if name not in best.recordings]
    if unlisted:
        log.warning("%d audio files are not in %s and are left out: %s.", len(unlisted), table.name, some_of(unlisted))
    return [best.recordings[name] for name in sorted(best.recordings)]


def _files_by_spelling(files: dict[str, Path]) -> dict[str, list[str]]:
    """Return the files that each spelling may mean: any tail of the path, in any case, with or without extension."""
    lookup = defaultdict(list)
    for name in files:
        parts = PurePosixPath(name.casefold()).parts
        for start in range(len(parts)):
            tail = PurePosixPath(*parts[start:])
            for spelling in {str(tail), str(tail.with_suffix(""))}:
                lookup[spelling].append(name)
    return dict(lookup)


def _find_file(cell: str, lookup: dict[str, list[str]], files: dict[str, Path]) -> str:
    """Return the name of the one audio file that a cell of the table means."""
    if cell.isprintable():
        path = PurePosixPath(cell.replace("\\", "/"))
    else:
        path = PurePosixPath(printable(unicodedata.normalize("NFC", cell)))
    spelling = unicodedata.normalize("NFC", str(path))
    if spelling in files:
        return spelling
    parts = PurePosixPath(spelling.casefold()).parts
    matches = lookup.get("/".join(parts), [])
    has_drive_letter = cell[1:2] == ":"
    if not matches and (path.is_absolute() or has_drive_letter):
        matches = _match_longest_tail(parts, lookup)
    if not matches:
        raise PcgflowError(f"there is no audio file {cell!r}")
    if len(matches) > 1:
        raise PcgflowError(f"{cell!r} may be {' or '.join(matches[:3])}")
    return matches[0]


def _match_longest_tail(parts: tuple[str, ...], lookup: dict[str, list[str]]) -> list[str]:
    """Return the files whose whole name ends a path that was written on another machine."""
    for start in range(1, len(parts)):
        tail = "/".join(parts[start:])
        matches = [name for name in lookup.get(tail, []) if name.casefold() == tail]
        if matches:
            return matches
    return []


def _read_labels(row: dict[str, str], task: Task) -> labels.Labels:
    """Return a row's labels. A column named after a task answers that task alone, and overrides `label`."""
    found: dict[Task, bool] = {}
    task_of_column: dict[str, Task] = {"label": task, **{name: name for name in TASKS}}
    for column, asked in task_of_column.items():
        if not row.get(column):
            continue
        answers = labels.read_label(row[column], asked)
        if answers is None:
            raise PcgflowError(f"the label {row[column]!r} is none of {labels.KNOWN_WORDS}")
        for name, answer in zip(TASKS, answers, strict=True):
            if answer is not None and column in ("label", name):
                found[name] = answer
    if not found:
        raise PcgflowError("the label is empty")
    return found.get("abnormal"), found.get("murmur")


def _read_rows(
    encoding: str, rows: sheets.Rows, lookup: dict[str, list[str]], files: dict[str, Path], task: Task
) -> _Reading:
    (_, header), *body = rows
    columns = labels.find_columns(header)
    table = [(line, _by_column(cells, columns)) for line, cells in body if cells != header]
    reading = _Reading(encoding)
    for column in ("label", *TASKS):
        try:
            coding = labels.numeric_reading(row.get(column, "") for _, row in table)
            if coding:
                reading.numeric_coding = coding
        except PcgflowError as error:
            reading.problems.append(str(error))
    first_line: dict[str, int] = {}
    for line, row in table:
        try:
            name = _find_file(row["file"], lookup, files)
            abnormal, murmur = _read_labels(row, task)
            recording = Recording(name, files[name], "own", _patient(row.get("patient", "")), abnormal, murmur)
            if row.get("source"):
                recording = replace(recording, source=f"own-{row['source'].casefold()}")
            if reading.recordings.setdefault(name, recording) != recording:
                raise PcgflowError(f"{name} disagrees with line {first_line[name]}")
            first_line.setdefault(name, line)
        except PcgflowError as error:
            reading.problems.append(f"line {line}: {error}")
    return reading


def _by_column(cells: list[str], columns: dict[str, int]) -> dict[str, str]:
    return {column: cells[i] if i < len(cells) else "" for column, i in columns.items()}


def _patient(cell: str) -> str | None:
    return None if cell.casefold() in _NO_PATIENT else cell
