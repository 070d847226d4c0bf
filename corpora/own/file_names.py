"""Finding the audio files that a cell of a table names."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from pcgflow.common.text import printable
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.words import NO_VALUE

_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")
_ADDRESS = re.compile(r"^\w{2,}://|^/data/|^upload/|\?d=|^[0-9a-f]{8}-")


def file_name(path: Path) -> str:
    """Return a path as the text that a table would have for it."""
    return printable(unicodedata.normalize("NFC", path.as_posix()))


def _tails(path: str) -> Iterator[str]:
    """Yield a path, and then what is left of it without each of its folders in turn."""
    while path:
        yield path
        path = path.partition("/")[2]


def _plain_path(cell: str) -> str:
    """Return the path in a cell as `file_name` would spell it, without a leading slash."""
    path = unicodedata.normalize("NFC", cell)
    path = path.replace("\\", "/") if path.isprintable() else printable(path)
    return "/".join(part for part in path.split("/") if part not in ("", ".")) if "/" in path else path


class FileNames:
    """A cell may give any tail of a file's path, in any letter case, with or without its extension."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = set(names)
        self._by_tail: dict[str, list[str]] = defaultdict(list)
        self._by_whole_path: dict[str, list[str]] = defaultdict(list)
        self._by_patient: dict[str, list[str]] = defaultdict(list)
        self._by_upload_name: dict[str, list[str]] = defaultdict(list)
        for name in names:
            path = PurePosixPath(name.casefold())
            parts = path.parts
            for spelling in {str(path), str(path.with_suffix(""))}:
                self._by_whole_path[spelling].append(name)
                for tail in _tails(spelling):
                    self._by_tail[tail].append(name)
            # Label Studio writes an underscore for each space in the name of an upload, and drops other signs.
            self._by_upload_name[re.sub(r"[^-\w.]", "", parts[-1].strip().replace(" ", "_"))].append(name)
            stem = path.stem
            starts = [stem[: gap.start()] for gap in re.finditer(r"[-_ .]|$", stem)]
            for patient in set(map(one_spelling, [*parts[:-1], *starts])):
                self._by_patient[patient].append(name)

    def named_by(self, cell: str) -> list[str]:
        """Return the files that a cell may mean. It may be an address, as labelling tools export them."""
        matches = self._named_by_path(cell)
        if matches or not _ADDRESS.search(cell):
            return matches
        address = unquote(cell.partition("?d=")[2].partition("&")[0] or cell.partition("?")[0])
        folder, _, name = address.rpartition("/")
        for path in (address, f"{folder}/{_UPLOAD_PREFIX.sub('', name)}"):
            for tail in _tails(_plain_path(path).casefold()):
                if matches := self._by_tail.get(tail) or self._by_upload_name.get(tail, []):
                    return matches
        return []

    def _named_by_path(self, cell: str) -> list[str]:
        path = _plain_path(cell)
        if path in self.names:
            return [path]
        if cell.startswith(("/", "\\", "~/")) or cell[1:2] == ":":  # It was written on another machine.
            return next(filter(None, map(self._by_whole_path.get, _tails(path.casefold()))), [])
        return self._by_tail.get(path.casefold(), [])

    def named_by_last_part(self, cell: str) -> list[str]:
        """Return the files that a cell may mean, whatever folders it names."""
        return self._by_tail.get(_plain_path(cell).rpartition("/")[2].casefold(), [])

    def without_outer_folders(self, cells: list[str]) -> list[str]:
        """Return a column of paths that start above the folder, as in `clinic/a.wav`, from the folder on.

        Only what all paths share is taken off, so that `left/1.wav` and `right/1.wav` never name one file.
        """
        paths = {cell: _plain_path(cell) for cell in cells if cell.casefold() not in NO_VALUE}
        paths = {cell: path for cell, path in paths.items() if "/" in path}
        shared = os.path.commonprefix(list(paths.values()))  # noqa: RUF071
        for end in (slash.end() for slash in re.finditer("/", shared)):
            is_named = any(map(str.isalpha, shared[:end]))  # Neither a date nor `../` is a folder's name.
            if is_named and any(path[end:].casefold() in self._by_whole_path for path in paths.values()):
                return [paths[cell][end:] if cell in paths else cell for cell in cells]
        return cells

    def of_patient(self, patient: str) -> list[str]:
        """Return the files that lie in a folder of this name, or whose own name starts with it as a whole word."""
        return self._by_patient.get(one_spelling(unicodedata.normalize("NFC", patient)), [])
