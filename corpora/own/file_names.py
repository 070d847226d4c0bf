"""Finding the audio files that a cell of a table names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from pcgflow.common.text import printable
from pcgflow.corpora.own.patient_ids import one_spelling

_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")
_ADDRESS = re.compile(r"^\w{2,}://|^/data/|^upload/|\?d=|^[0-9a-f]{8}-")


def file_name(path: Path) -> str:
    """Return a path as the text that a table would have for it."""
    return printable(unicodedata.normalize("NFC", path.as_posix()))


class FileNames:
    """A cell may give any tail of a file's path, in any letter case, with or without its extension."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = set(names)
        self._by_spelling: dict[str, list[str]] = defaultdict(list)
        self._by_patient: dict[str, list[str]] = defaultdict(list)
        self._by_upload_name: dict[str, list[str]] = defaultdict(list)
        for name in names:
            parts = PurePosixPath(name.casefold()).parts
            for start in range(len(parts)):
                tail = PurePosixPath(*parts[start:])
                for spelling in {str(tail), str(tail.with_suffix(""))}:
                    self._by_spelling[spelling].append(name)
            # Label Studio writes an underscore for each space in the name of an upload, and drops other signs.
            self._by_upload_name[re.sub(r"[^-\w.]", "", parts[-1].strip().replace(" ", "_"))].append(name)
            stem = PurePosixPath(parts[-1]).stem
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
            parts = PurePosixPath(unicodedata.normalize("NFC", path).casefold().lstrip("/")).parts
            for tail in ("/".join(parts[start:]) for start in range(len(parts))):
                if matches := self._by_spelling.get(tail) or self._by_upload_name.get(tail, []):
                    return matches
        return []

    def _named_by_path(self, cell: str) -> list[str]:
        if cell.isprintable():
            path = PurePosixPath(cell.replace("\\", "/"))
        else:
            path = PurePosixPath(printable(unicodedata.normalize("NFC", cell)))
        spelling = unicodedata.normalize("NFC", str(path))
        if spelling in self._names:
            return [spelling]
        parts = PurePosixPath(spelling.casefold()).parts
        matches = self._by_spelling.get("/".join(parts), [])
        has_drive_letter = cell[1:2] == ":"
        if not matches and (path.is_absolute() or has_drive_letter):
            return self._match_longest_tail(parts)
        return matches

    def _match_longest_tail(self, parts: tuple[str, ...]) -> list[str]:
        """Return the files whose whole name ends a path that was written on another machine."""
        for start in range(1, len(parts)):
            tail = "/".join(parts[start:])
            matches = [name for name in self._by_spelling.get(tail, []) if name.casefold() == tail]
            if matches:
                return matches
        return []

    def of_patient(self, patient: str) -> list[str]:
        """Return the files that lie in a folder of this name, or whose own name starts with it as a whole word."""
        return self._by_patient.get(one_spelling(unicodedata.normalize("NFC", patient)), [])
