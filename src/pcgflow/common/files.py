"""Writing files whole or not at all, each with the version of its format."""

import ctypes
import json
import os
import shutil
import stat
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError

_HERE, _EXCHANGE = -100, 2
"""AT_FDCWD and RENAME_EXCHANGE."""
_OPEN_FILE_WAITS_S = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` over `target`. Windows refuses while a reader or a virus scanner has either open, so wait."""
    if sys.platform == "win32":
        for wait_s in _OPEN_FILE_WAITS_S:
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(wait_s)
    source.replace(target)


def _make_writable(path: Path) -> None:
    """Windows deletes no read-only file, and DVC's are."""
    for file in (path, *path.rglob("*")):
        if file.is_file() and not file.is_symlink():
            file.chmod(file.stat().st_mode | stat.S_IWRITE)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there. Of a link, only the link goes."""
    if sys.platform == "win32" and not path.is_symlink():
        _make_writable(path)
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a hidden path beside `target`; the file or folder made there becomes `target` on success."""
    target.parent.mkdir(parents=True, exist_ok=True)
    recover(target)
    draft = target.with_name(f".{target.name}.partial")
    remove(draft)
    try:
        yield draft
        if draft.is_dir():
            _replace_folder(draft, target)
        else:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            replace_file(draft, target)
    finally:
        remove(draft)


def _swapped(first: Path, second: Path) -> bool:
    """Exchange two folders in one step, which most file systems of Linux can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return swap is not None and swap(_HERE, os.fsencode(first), _HERE, os.fsencode(second), _EXCHANGE) == 0


def _stepped_aside(target: Path) -> Path:
    return target.with_name(f".{target.name}.old.partial")


def recover(target: Path) -> None:
    """Put a folder back that had stepped aside when its writer was killed."""
    if target.name and not target.exists() and _stepped_aside(target).is_dir():
        with suppress(OSError):
            replace_file(_stepped_aside(target), target)


def _replace_folder(draft: Path, target: Path) -> None:
    """Where the two cannot be swapped, the old one steps aside whole, and goes when the new one is there."""
    if target.exists() and _swapped(draft, target):
        return
    old = _stepped_aside(target)
    if target.exists():
        remove(old)
        replace_file(target, old)
    try:
        replace_file(draft, target)
    except BaseException:
        if old.exists():
            replace_file(old, target)
        raise
    remove(old)


def write_bytes(target: Path, content: bytes) -> None:
    """Write `content` to `target`, whole or not at all."""
    with replacing(target) as draft:
        draft.write_bytes(content)


def write_text(target: Path, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    write_bytes(target, text.encode())


def write_json(target: Path, content: Any) -> None:
    """Write `content` as indented JSON, whole or not at all. NaN and infinity are refused."""
    write_text(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def check_format(version: object, supported: int, what: str) -> None:
    """Refuse a stored thing that a later release wrote, or that carries no version."""
    if not isinstance(version, int):
        raise PcgflowError(f"{what} has no format version, so pcgflow did not write it; check the path.")
    if version > supported:
        raise PcgflowError(
            f"{what} has format version {version}, and this pcgflow reads up to {supported}; upgrade pcgflow."
        )


def is_hidden(name: str) -> bool:
    """Return whether a file's or folder's name is a hidden one, or the litter of an archive or a spreadsheet."""
    return name.startswith((".", "__MACOSX", "~$"))


def visible_files(folder: Path, without: Collection[Path] = (), above: tuple[Path, ...] = ()) -> list[Path]:
    """Return the files under a folder, without hidden ones and litter. Links are followed, but not in circles."""
    real = folder.resolve()
    if any(visited.is_relative_to(real) for visited in above):
        return []
    files = []
    for path in sorted(folder.iterdir()):
        if not is_hidden(path.name) and path not in without:
            files += visible_files(path, without, (*above, real)) if path.is_dir() else [path]
    return files


def bytes_in(*paths: Path) -> int:
    """Return the size of files and folders. A file with several links counts once, and what is gone as nothing."""
    sizes = {}
    for path in paths:
        inside = (Path(parent, name) for parent, _, names in os.walk(path) for name in names)
        for file in inside if path.is_dir() else [path]:
            with suppress(OSError):
                status = file.lstat()
                sizes[status.st_dev, status.st_ino] = status.st_size
    return sum(sizes.values())
