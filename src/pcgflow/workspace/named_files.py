"""The `files` of a store or of a custom network: data in the workspace that a user's code reads."""

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files
from pcgflow.common.hashing import file_digest
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stage_inputs import edit_stamp


def named_files(workspace: Workspace, entries: Iterable[str]) -> dict[str, Path]:
    """Return the files that the entries name, and those in the folders that they name, by their relative paths."""
    root, files = workspace.root, {}
    for entry in entries:
        path = root / entry
        if Path(entry).anchor or entry.startswith("~") or ".." in Path(entry).parts:
            raise _outside(entry)
        if any(place.is_relative_to(path) for place in (workspace.features, workspace.state)):
            raise PcgflowError(f"`files` names '{entry}', which holds what a run writes; name the files in it.")
        found = visible_files(path) if path.is_dir() else [path]
        for file in [file for file in found if file.parent.name != "__pycache__" and file.suffix != ".dvc"] or [path]:
            name = file.relative_to(root).as_posix()
            if not file.is_file():
                raise PcgflowError(f"`files` names {name}, which the workspace lacks; {_remedy(workspace, file)}.")
            if not (file.resolve().is_relative_to(workspace.home) or dvc_pointer(file)):
                raise _outside(name)
            files[name] = file
    return files


def _outside(name: str) -> PcgflowError:
    return PcgflowError(
        f"`files` names {name}, which leads outside the workspace; copy it there, and give its path from params.yaml."
    )


def _remedy(workspace: Workspace, file: Path) -> str:
    if dvc_pointer(file):
        return "fetch it with `dvc pull`"
    if workspace.root != workspace.home:
        return "`git add` or `dvc add` it, so that an experiment gets it"
    return "check the path in params.yaml"


def dvc_pointer(file: Path) -> Path | None:
    """Return the .dvc file that `dvc add` made for a file, or for a folder above it."""
    places = (place for path in (file.resolve(), file) for place in (path, *path.parents))
    return next((Path(f"{place}.dvc") for place in places if os.path.isfile(f"{place}.dvc")), None)  # noqa: PTH113


def file_digests(workspace: Workspace, entries: Iterable[str]) -> dict[str, str]:
    """Return a hash of each of `named_files`."""
    return {name: _digest_at(file, edit_stamp([file])) for name, file in named_files(workspace, entries).items()}


@cache
def _digest_at(file: Path, _stamp: str) -> str:
    """Weights are large, and a stage asks for their hash many times."""
    return file_digest(file)
