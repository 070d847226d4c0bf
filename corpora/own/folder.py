"""A team's own recordings: a folder with a label table, or with one subfolder per label."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.own import labels, sheets
from pcgflow.corpora.own.file_names import file_name, files_by_spelling, find_file
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.tasks import TASKS, Task

log = logging.getLogger(__name__)


def read(folder: Path, task: Task = "abnormal", encoding: str | None = None) -> list[Recording]:
    """Return the labelled recordings under `folder`.

    A recording without a patient has no group yet; indexing makes its audio the group.
    """
    files = {file_name(file.relative_to(folder)): file for file in find_audio(folder)}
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


def _find_table(folder: Path) -> Path | None:
    tables = [path for path in sorted(folder.glob("*")) if sheets.is_table(path)]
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
    lookup = files_by_spelling(files)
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
            name = find_file(row["file"], lookup, files)
            abnormal, murmur = _read_labels(row, task)
            recording = Recording(
                name, files[name], "own", labels.read_patient(row.get("patient", "")), abnormal, murmur
            )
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
