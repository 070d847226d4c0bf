"""Whether a command may write where it was told to. Every flag that names an output asks here, before any work."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files


def check_outputs(
    outputs: Iterable[Path],
    read: Iterable[Path] = (),
    may_replace: Callable[[Path], bool] = lambda _: False,
) -> None:
    """Raise `PcgflowError` if an output is another one, or is or holds anything that is `read`, through links too.

    What is there already must pass `may_replace`, which tells the command's own earlier output from any other file.
    """
    outputs = list(outputs)
    if not outputs:
        return
    read = [path for path in read if path.exists()]
    folders = {path.resolve(): path for path in read if path.is_dir()}
    inside = [file for folder in folders.values() for file in visible_files(folder) if file.exists()]
    files = [*inside, *(path for path in read if not path.is_dir())]
    folders |= {folder.resolve(): folder for folder in {file.parent for file in inside}}  # These may be links.
    identities = {_identity(file): file for file in files}

    places: dict[str, Path] = {}
    for output in outputs:
        if any(step.name == ".." and not step.exists() for step in (output, *output.parents)):
            raise PcgflowError(f"{output} leads through a folder that is not there; name the place directly.")
        if _spelling(output.resolve()) in places:
            raise PcgflowError(f"Two outputs would go to {output}; give each a place of its own.")
        places[_spelling(output.resolve())] = output
    for output in outputs:
        real = output.resolve()
        if other := next((places[name] for name in map(_spelling, real.parents) if name in places), None):
            raise PcgflowError(f"{output} lies in {other}, which is written too; name a place outside it.")
        if real.exists() and (given := identities.get(_identity(real))):
            raise PcgflowError(f"{output} would be written over {given}, which is read; name another place.")
        if around := next((folders[folder] for folder in (real, *real.parents) if folder in folders), None):
            raise PcgflowError(f"{output} lies in {around}, which is only read; name a place outside it.")
        if real.is_dir() and (held := next((file for file in files if real in file.resolve().parents), None)):
            raise PcgflowError(f"{output} holds {held}, which is read; name another folder.")
        if output.exists() and not may_replace(output):
            raise PcgflowError(f"{output} is there already, and is not this command's to replace; name a new place.")
        if blocking := next((parent for parent in real.parents if parent.is_file()), None):
            raise PcgflowError(f"{blocking} is a file, and cannot hold {output.name}; name a folder.")


def _identity(file: Path) -> tuple[int, int] | Path:
    status = file.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else file.resolve()


def _spelling(path: Path) -> str:
    """Names that differ in letter case are one file on macOS and Windows, and on many shares."""
    return os.fspath(path).casefold()


def is_empty_folder(path: Path) -> bool:
    """Return whether a path is a folder without anything in it."""
    return path.is_dir() and not any(path.iterdir())


def starts_with(head: bytes) -> Callable[[Path], bool]:
    """Return a test of whether a path is a file that is empty, or starts as a command's own output does."""

    def is_ours(path: Path) -> bool:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(head)) in (b"", head)

    return is_ours
