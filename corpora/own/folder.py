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


def read(folder: Path, task: Task = "abnormal", encoding: str | None = None) -> list[Recording]:
    """A recording without a patient has no group yet; ingestion makes its audio the group."""
    files = {_name(file.relative_to(folder)): file for file in find_audio(folder)}
    table = _find_table(folder)
    recordings = _read_table(table, files, task, encoding) if table else _read_subfolders(folder, files, task)
    if nameless := sum(recording.group is None for recording in recordings):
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
    chosen = chosen or [path for path in tables if path.suffix.lower() != ".txt"]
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
        recordings.append(Recording(name, file, "own", rest[0] if len(rest) > 1 else None, *label))
    return recordings


@dataclass
class _Reading:
    """A table read in one encoding."""

    encoding: str
    recordings: dict[str, Recording] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    numbers: str | None = None


def _read_table(table: Path, files: dict[str, Path], task: Task, encoding: str | None) -> list[Recording]:
    lookup = _lookup(files)
    readings = [
        _read_rows(*sheet, lookup, files, task) for sheet in sheets.read_sheets(table, encoding, labels.is_header)
    ]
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
    if best.numbers:
        log.warning("Read the numeric labels of %s with %s.", table.name, best.numbers)
    if unlisted := [name for name in files if name not in best.recordings]:
        log.warning("%d audio files are not in %s and are left out: %s.", len(unlisted), table.name, some_of(unlisted))
    return [best.recordings[name] for name in sorted(best.recordings)]


def _lookup(files: dict[str, Path]) -> dict[str, list[str]]:
    """The files that each spelling may mean: any tail of the path, in any case, with or without extension."""
    lookup = defaultdict(list)
    for name in files:
        parts = PurePosixPath(name.casefold()).parts
        for start in range(len(parts)):
            tail = PurePosixPath(*parts[start:])
            for spelling in {str(tail), str(tail.with_suffix(""))}:
                lookup[spelling].append(name)
    return dict(lookup)


def _find_file(cell: str, lookup: dict[str, list[str]], files: dict[str, Path]) -> str:
    path = PurePosixPath(
        printable(unicodedata.normalize("NFC", cell)) if not cell.isprintable() else cell.replace("\\", "/")
    )
    spelling = unicodedata.normalize("NFC", str(path))
    if spelling in files:
        return spelling
    parts = PurePosixPath(spelling.casefold()).parts
    matches = lookup.get("/".join(parts), [])
    if not matches and (path.is_absolute() or cell[1:2] == ":"):  # Written on another machine.
        tails = ("/".join(parts[start:]) for start in range(1, len(parts)))
        matches = next(
            (found for tail in tails if (found := [n for n in lookup.get(tail, []) if n.casefold() == tail])), []
        )
    if len(matches) != 1:
        raise PcgflowError(
            f"{cell!r} may be {' or '.join(matches[:3])}" if matches else f"there is no audio file {cell!r}"
        )
    return matches[0]


def _read_labels(row: dict[str, str], task: Task) -> labels.Labels:
    found: list[bool | None] = [None, None]
    for column, asked in (("label", task), *zip(TASKS, TASKS, strict=True)):
        if not row.get(column):
            continue
        label = labels.read_label(row[column], asked)
        if label is None:
            raise PcgflowError(f"the label {row[column]!r} is none of {labels.KNOWN_WORDS}")
        for i, name in enumerate(TASKS):
            if label[i] is not None and column in ("label", name):
                found[i] = label[i]
    if found == [None, None]:
        raise PcgflowError("the label is empty")
    return found[0], found[1]


def _read_rows(
    encoding: str, rows: sheets.Rows, lookup: dict[str, list[str]], files: dict[str, Path], task: Task
) -> _Reading:
    (_, header), *body = rows
    columns, reading = labels.find_columns(header), _Reading(encoding)
    table = [
        (line, {column: cells[i] if i < len(cells) else "" for column, i in columns.items()})
        for line, cells in body
        if cells != header
    ]
    for column in ("label", *TASKS):
        try:
            reading.numbers = labels.numeric_reading(row.get(column, "") for _, row in table) or reading.numbers
        except PcgflowError as error:
            reading.problems.append(str(error))
    first_line: dict[str, int] = {}
    for line, row in table:
        try:
            name = _find_file(row["file"], lookup, files)
            recording = Recording(name, files[name], "own", _patient(row.get("patient", "")), *_read_labels(row, task))
            if row.get("source"):
                recording = replace(recording, source=f"own-{row['source'].casefold()}")
            if reading.recordings.setdefault(name, recording) != recording:
                raise PcgflowError(f"{name} disagrees with line {first_line[name]}")
            first_line.setdefault(name, line)
        except PcgflowError as error:
            reading.problems.append(f"line {line}: {error}")
    return reading


def _patient(cell: str) -> str | None:
    return None if cell.casefold() in ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown") else cell
