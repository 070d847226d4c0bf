"""Where a workspace's DVC cache is, whether others use it too, and getting an output back from it."""

import json
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove, replacing, write_json
from pcgflow.common.hashing import digest
from pcgflow.workspace.dvc import dvc_setting, open_repo
from pcgflow.workspace.paths import Workspace

_GUESTS = "pcgflow-workspaces"


def cache_folder(workspace: Workspace) -> Path:
    """Return the cache's folder, with all links followed."""
    return Path(dvc_setting(workspace, "cache", "dir") or workspace.home / ".dvc/cache").resolve()


def restore_output(workspace: Workspace, folder: Path) -> None:
    """Replace a stage's output with the one that dvc.lock names, from the cache or else from the remote.

    `dvc pull` cannot do this for a stage that is running, since DVC locks its outputs.
    """
    with open_repo(workspace) as repo, replacing(folder) as draft:
        try:
            repo.datafs.get(f"/{folder.relative_to(workspace.root).as_posix()}", str(draft))
        except Exception as error:  # Each kind of remote has errors of its own.
            raise PcgflowError(f"DVC cannot get them from its cache or remote ({type(error).__name__})") from None


@dataclass(frozen=True)
class FolderStore:
    """A folder in which each file is named for its hash, as in DVC's cache."""

    title: str
    folder: Path

    def path(self, name: str) -> Path:
        """Return where the file with this hash belongs."""
        return self.folder / name[:2] / name[2:]

    def names(self) -> set[str]:
        """Return the hashes of all its files."""
        return {part.name + name for part in self.folder.glob("??/") for name in os.listdir(part)}  # noqa: PTH208

    def holding(self, names: Collection[str]) -> set[str]:
        """Return those of these files that it has."""
        folder = str(self.folder)  # A `Path` for each of a corpus's files would take a second.
        return {name for name in names if os.access(f"{folder}/{name[:2]}/{name[2:]}", os.F_OK)}

    def open(self, name: str) -> BinaryIO | None:
        """Open a file for reading, if it is there."""
        with suppress(FileNotFoundError):
            return self.path(name).open("rb")
        return None

    def erase(self, names: Collection[str]) -> None:
        """Delete files, and look again."""
        for name in names:
            remove(self.path(name))
        if left := self.holding(names):
            raise PcgflowError(f"{self.title} still has {len(left)} files after deleting them; check its rights.")


def cache_store(workspace: Workspace) -> FolderStore:
    """Return the files of DVC's cache."""
    return FolderStore("DVC's cache", cache_folder(workspace) / "files/md5")


def remove_site_cache(workspace: Workspace) -> None:
    """Delete DVC's index of the workspace's files, which it keeps outside the workspace and builds again."""
    with open_repo(workspace) as repo:
        folder = Path(repo.site_cache_dir)
    remove(folder)


def _is_at_home(workspace: Workspace, cache: Path) -> bool:
    return cache.is_relative_to(workspace.home)


def announce_as_guest(workspace: Workspace) -> None:
    """Leave a note in a cache outside the workspace, which may be another workspace's own."""
    cache = cache_folder(workspace)
    note = cache / _GUESTS / f"workspace-{digest(str(workspace.home))[:8]}.json"
    if not _is_at_home(workspace, cache) and not note.exists():
        with suppress(OSError):
            write_json(note, {"workspace": str(workspace.home), "cache": str(cache)})


def why_shared(workspace: Workspace) -> str | None:
    """Return why the cache may hold what other workspaces need, or None if it is this one's alone."""
    cache = cache_folder(workspace)
    if not _is_at_home(workspace, cache):
        return f"{cache} lies outside the workspace, so others may share it"
    for note in cache.glob(f"{_GUESTS}/*.json"):
        guest = json.loads(note.read_bytes())
        # A copy of a workspace has the notes of the original's guests.
        if guest["cache"] == str(cache) and Path(guest["workspace"]).is_dir():
            return f"the workspace {guest['workspace']} shares it"
    return None
