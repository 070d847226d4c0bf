"""What a stage tells the run that called DVC. Events travel in DVC's output, as marked lines of JSON."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pcgflow.workspace.environment import console_handlers
from pcgflow.workspace.locks import RUN_VARIABLE

_MARK = "\N{INFORMATION SEPARATOR TWO}"
Kind = Literal["output", "note", "started", "finished", "failed", "queued", "trained"]


class Event(NamedTuple):
    """`output` goes to the log file, and a `note` also to the terminal. The other kinds are about a `stage`.

    The text of `queued` names the stages whose models are about to train side by side.
    """

    kind: Kind
    text: str = ""
    stage: str = ""


def is_followed() -> bool:
    """Return whether a run of ours reads this stage's output. Under a bare `dvc repro`, a person does."""
    return RUN_VARIABLE in os.environ


def emit(event: Event) -> None:
    """Tell the run, if there is one."""
    if is_followed():
        sys.stderr.write(f"{_MARK}{json.dumps(event)}\n")


def read_events(line: str) -> Iterator[Event]:
    """Yield the events in a line of output."""
    output, _, marked = line.partition(_MARK)
    if output.strip():
        yield Event("output", output.rstrip())
    try:
        event = Event(*json.loads(marked))
    except (ValueError, TypeError):  # A team's own stage may print anything.
        event = Event("output", marked.rstrip())
    if marked:
        yield event


class _NotesAsEvents(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if stage := getattr(record, "trained", None):
            return _MARK + json.dumps(Event("trained", text, stage))
        is_note = record.levelno >= logging.WARNING or getattr(record, "is_note", False)
        return _MARK + json.dumps(Event("note", text)) if is_note else text


def log_notes_as_events() -> None:
    """In a stage, mark the messages that the person who started the run should see."""
    for handler in console_handlers() if is_followed() else ():
        handler.setFormatter(_NotesAsEvents())
