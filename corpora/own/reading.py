"""How a user asks for a folder to be read. It stands apart from the code that reads, so that it loads quickly."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pcgflow.corpora.params import NamedColumns, WordList, Words, named_columns

FOLDER = "folder"
"""As the column of patients, where no table has one of this name, it says that each folder is one person."""


@dataclass(frozen=True)
class Reading:
    """The flags that `evaluate`, `predict` and `measure` share."""

    table: Path | None = None
    words: Words = field(default_factory=Words)
    columns: NamedColumns = field(default_factory=dict)
    tasks: Sequence[str] = ()
    """They may name label folders."""


def ask_reading(
    table: str | os.PathLike[str] | None, ill: WordList, healthy: WordList, skip: WordList, columns: NamedColumns | None
) -> Reading | None:
    """Return what a caller's arguments ask for, or None if they ask for nothing."""
    reading = Reading(Path(table) if table else None, Words.of(ill, healthy, skip), named_columns(columns))
    return None if reading == Reading() else reading
