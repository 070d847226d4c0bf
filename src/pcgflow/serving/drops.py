"""Which of the files that were dropped on the page are recordings, and whose. All of it happens in memory."""

import logging
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pydantic import Base64Bytes, BaseModel

from pcgflow.common.files import is_hidden
from pcgflow.corpora.audio.decoding import SUFFIXES, starts_like_audio
from pcgflow.corpora.audio.signals import other_signals_among
from pcgflow.corpora.own.patient_ids import chest_site, one_spelling
from pcgflow.corpora.own.patients import identify_dropped
from pcgflow.corpora.own.reading import FOLDER, Reading
from pcgflow.corpora.own.sheets import is_table
from pcgflow.workspace.environment import console_handlers

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class DroppedFiles(BaseModel):
    """The first twelve bytes of each file, by its path."""

    starts: dict[str, Base64Bytes]


class DroppedRecordings(BaseModel):
    """The paths of recordings, and the content of the tables that came with them."""

    paths: list[str]
    tables: dict[str, Base64Bytes] = {}
    by_folder: bool = False
    """The user has said that each folder is one person."""


def sort_files(dropped: DroppedFiles) -> dict[str, list[str]]:
    """Return the paths of the `recordings`, of the `tables` that may say whose they are, and of all `others`."""
    names = {Path(name): name for name in dropped.starts if not any(map(is_hidden, name.split("/")))}
    audio = {
        path
        for path, name in names.items()
        if path.suffix.lower() in SUFFIXES or starts_like_audio(dropped.starts[name])
    }
    audio -= other_signals_among(audio)
    stems, others = {path.with_suffix("") for path in audio}, sorted(names.keys() - audio)
    return {
        "recordings": [names[path] for path in sorted(audio)],
        "tables": [names[path] for path in others if is_table(path) and path.with_suffix("") not in stems],
        "others": [names[path] for path in others],
    }


def find_people(dropped: DroppedRecordings, tasks: list[str]) -> dict[str, Any]:
    """Return each recording's `patient` and `site` by its path, as `predict --by patient` has them, and `notes`.

    A patient's `key` is the same in a later drop of the same folder, however the ID is spelt there.
    """
    reading = Reading(columns={"patient": FOLDER} if dropped.by_folder else {}, tasks=tasks)
    notes: list[str] = []
    for handler in console_handlers():
        handler.addFilter(_divert_to_notes)
    token = _NOTES.set(notes)
    try:
        inputs = identify_dropped(dropped.paths, dropped.tables, reading)
    finally:
        _NOTES.reset(token)
    keys: dict[str | None, str | None] = {None: None}
    recordings = {}
    for path, given in inputs.items():
        folder = path.partition("/")[0] if "/" in path else ""
        key = keys.setdefault(given.patient, f"{folder}/{one_spelling(given.patient or '')}")
        recordings[path] = {"patient": given.patient, "key": key, "site": chest_site(given.site, path)}
    return {"recordings": recordings, "notes": list(dict.fromkeys(notes))}


def _divert_to_notes(record: logging.LogRecord) -> bool:
    """What is said while tables are read names files and patients, so it goes to the page and not to the log."""
    if (notes := _NOTES.get()) is not None:
        notes.append(record.getMessage())
    return notes is None
