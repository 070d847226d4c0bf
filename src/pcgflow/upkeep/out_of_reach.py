"""Naming what may still hold a person after `forget`: pcgflow did not make it, so it is neither read nor changed."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pcgflow.corpora.audio.decoding import audio_among
from pcgflow.corpora.params import OwnFolder
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import PIPELINE_FILES

_MOST_NAMES = 10
_OF_THE_TOOLS = (".git", ".dvc", ".pcgflow", "mlartifacts", "mlflow.db", "withdrawn.json", *PIPELINE_FILES)


def by_folder(files: Iterable[Path], top: Path) -> str:
    """Name files from `top`: each of a few, and a folder that has many with their number."""

    def named(names: list[tuple[str, ...]], depth: int) -> Iterator[str]:
        if len(names) <= _MOST_NAMES:
            yield from map("/".join, names)
            return
        inside = defaultdict(list)
        for name in names:
            inside[name[depth] if len(name) > depth + 1 else None].append(name)
        here = inside.pop(None, [])
        if depth and (len(here) > _MOST_NAMES or len(inside) > _MOST_NAMES):
            yield f"{'/'.join(names[0][:depth])}/ ({len(names)} files)"
            return
        yield from map("/".join, here) if len(here) <= 5 * _MOST_NAMES else [f"./ ({len(here)} files)"]
        for part in inside.values():
            yield from named(part, depth + 1)

    return ", ".join(named(sorted(file.relative_to(top).parts for file in files), 0))


def in_own_folder(own: OwnFolder, recordings: int) -> str | None:
    """Return what one of the team's folders has, if anything."""
    files = own.files()
    others = by_folder(set(files) - audio_among(files), own.path)
    if own.table and not own.table.is_relative_to(own.path):
        others = ", ".join(filter(None, [others, str(own.table)]))
    beside = f", beside {others}" if others else ""
    place = os.path.normpath(own.path)
    return f"{place}, which is never written to, has {recordings} of their recordings{beside}." if files else None


def user_files(workspace: Workspace, ours: Collection[Path], folders: Iterable[OwnFolder]) -> list[Path]:
    """Return the workspace's files and links that are neither `ours`, a tool's, nor in a folder of recordings."""
    known = {*ours, *(workspace.root / name for name in _OF_THE_TOOLS), *(own.path for own in folders)}
    files = []
    for parent, inside, names in os.walk(workspace.root):
        inside[:] = [name for name in inside if Path(parent, name) not in known]
        links = [name for name in inside if Path(parent, name).is_symlink()]
        files += [file for name in (*names, *links) if (file := Path(parent, name)) not in known]
    return files
