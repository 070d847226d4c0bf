"""The tables that lie in one folder, each read against the audio that it may be about."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.own import sheets
from pcgflow.corpora.own.exports import is_raven_table
from pcgflow.corpora.own.file_names import FileNames
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.tables import list_book
from pcgflow.corpora.params import NamedColumns

_USUAL_NAMES = ("labels", "reference")
_LABEL_WORDS = re.compile(r"label|annot|export|selection|diagnos", re.IGNORECASE)


class FolderTables:
    """`contents` has the folder's files, each with its bytes, or with None if it is to be read from the disk."""

    def __init__(
        self,
        folder: Path,
        audio: dict[str, Path],
        contents: Mapping[Path, bytes | None],
        encoding: str | None,
        columns: NamedColumns,
    ) -> None:
        self.contents = contents
        self.encoding = encoding
        self._folder = folder
        self._audio = audio
        self._columns = columns
        self._file_names: dict[Path, FileNames] = {}
        self._guessed_encodings: dict[str, str] = {}

    def by_rank(self) -> Iterator[list[Path]]:
        """Yield the tables in groups: those on top before those in subfolders, and a usual name before the others."""
        recordings = {file.with_suffix("") for file in self._audio.values()}
        tables = [path for path in self.contents if sheets.is_table(path) and path.with_suffix("") not in recordings]
        on_top = [path for path in tables if path.parent == self._folder]
        for level in (on_top, [path for path in tables if path.parent != self._folder]):
            for name in _USUAL_NAMES:
                yield [path for path in level if path.stem.lower() == name]
            yield [path for path in level if path.stem.lower() not in _USUAL_NAMES and _may_be_labels(path)]

    def on_top(self) -> dict[Path, bytes | None]:
        """Return the contents of the tables that lie in no subfolder."""
        on_top = [path for path in self.contents if path.parent == self._folder and sheets.is_table(path)]
        return {path: self.contents[path] for path in sorted(on_top) if _may_be_labels(path)}

    def is_usual(self, table: Path) -> bool:
        """Return whether a table has the name and the place of a label table."""
        return table.stem.lower() in _USUAL_NAMES and table.parent == self._folder

    def read(self, table: Path) -> list[Listing]:
        """Return a table's listings. One in a subfolder is about the audio there, if there is any."""
        folder = table.parent if table.parent in self._names_under else self._folder
        if folder not in self._file_names:
            self._file_names[folder] = FileNames(self._names_under.get(folder, self._audio))
        book = sheets.read_book(table, self.encoding, content=self.contents.get(table))
        listings = list_book(book, self._file_names[folder], self._columns)
        if book.guessed_encoding:
            self._guessed_encodings[table.name] = book.guessed_encoding
            for listing in listings:
                listing.problems.extend(_unmatched_names(listing, self._file_names[folder]))
        return listings

    @contextmanager
    def naming_guessed_encodings(self) -> Iterator[None]:
        """Add to an error about words outside ASCII that a table's encoding may be its cause."""
        try:
            yield
        except PcgflowError as error:
            if not self._guessed_encodings or str(error).isascii():
                raise
            guesses = some_of([f"{name} was read as {guess}" for name, guess in self._guessed_encodings.items()])
            raise PcgflowError(
                f"{error} The cause may be the encoding, which had to be guessed ({guesses}); "
                "save the table as CSV UTF-8."
            ) from None

    @cached_property
    def _names_under(self) -> dict[Path, list[str]]:
        names = defaultdict(list)
        for name, file in self._audio.items():
            for folder in file.parents:
                names[folder].append(name)
        return dict(names)


def _may_be_labels(table: Path) -> bool:
    """Most text files are notes, and a corpus may have one for each patient."""
    return table.suffix.lower() != ".txt" or is_raven_table(table.name) or bool(_LABEL_WORDS.search(table.stem))


def _unmatched_names(listing: Listing, files: FileNames) -> list[str]:
    """Under a guessed encoding, a missing file with letters outside ASCII may be one that seems not to be listed."""
    if all(map(str.isascii, files.names - listing.present)):
        return []
    missing = [entry for entry in listing.entries if entry.is_missing and not entry.name.isascii()]
    return [f"line {entry.line}: there is no file {entry.name}" for entry in missing]
