"""Finding the audio file that a cell of a table names."""

import unicodedata
from collections import defaultdict
from pathlib import Path, PurePosixPath

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable


def file_name(path: Path) -> str:
    """Return a path as the text that a table would have for it."""
    return printable(unicodedata.normalize("NFC", path.as_posix()))


def files_by_spelling(files: dict[str, Path]) -> dict[str, list[str]]:
    """Return the files that each spelling may mean: any tail of the path, in any case, with or without extension."""
    lookup = defaultdict(list)
    for name in files:
        parts = PurePosixPath(name.casefold()).parts
        for start in range(len(parts)):
            tail = PurePosixPath(*parts[start:])
            for spelling in {str(tail), str(tail.with_suffix(""))}:
                lookup[spelling].append(name)
    return dict(lookup)


def find_file(cell: str, lookup: dict[str, list[str]], files: dict[str, Path]) -> str:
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
