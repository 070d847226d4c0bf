"""What every layout of a folder is read as, before any word is taken for a label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Entry:
    """One recording as a table or its folders describe it."""

    name: str
    """Its path from the folder, or for a missing file the table's cell."""
    cells: Mapping[str, str]
    """What may hold a label, by column. A column that is absent says nothing about this recording."""
    patient: str | None = None
    source: str | None = None
    site: str | None = None
    line: int = 0
    is_missing: bool = False
    details: Mapping[str, str] = field(default_factory=dict)
    """All that the user's tables say of it but its file and patient, by column."""
    unanswered: Sequence[str] = ()
    """The checkboxes of a form that nobody filled in."""
    why_unlabelled: str | None = None


@dataclass(frozen=True)
class Listing:
    """The recordings of a table, or of the subfolders."""

    origin: str
    """What they were read from, in words."""
    entries: list[Entry]
    roles: dict[str, str]
    """Where the files, patients, sources and chest sites came from, in words."""
    label_column: str | None = None
    """The column whose name or place marks it as the label, for no task in particular."""
    problems: list[str] = field(default_factory=list)
    names_files: bool = True
    """False for a table that names patients, whose files were found by their names or folders."""
    without_audio: list[str] = field(default_factory=list)
    """The patients of such a table for whom there is no file."""
    header: list[str] = field(default_factory=list)
    """The names of all the table's columns."""
    named: dict[str, str] = field(default_factory=dict)
    """The columns that the user named by role, and that are there. An empty name says that there is none."""
    twins: Sequence[list[str]] = ()
    """Columns of one name that disagree."""

    @cached_property
    def columns(self) -> list[str]:
        """The columns that may hold a label."""
        return list(dict.fromkeys(column for entry in self.entries for column in entry.cells))

    @cached_property
    def present(self) -> set[str]:
        """The names of the files that are there."""
        return {entry.name for entry in self.entries if not entry.is_missing}

    def column(self, name: str) -> list[str]:
        """Return the cells of a column."""
        return [entry.cells[name] for entry in self.entries if name in entry.cells]


def disagreeing(twins: list[str]) -> str:
    """Return the fault of a table that has such `twins`."""
    return f"the columns {' and '.join(twins)} have one name and disagree, so rename all but one"
