"""Getting back what a recorded commit names: one table, or the whole workspace."""

import errno
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import BinaryIO

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove, write_text
from pcgflow.common.outputs import is_empty_folder
from pcgflow.workspace.dvc import open_repo
from pcgflow.workspace.dvc_cache import cache_folder, cache_store
from pcgflow.workspace.dvc_remotes import Remote, all_remotes
from pcgflow.workspace.git import git
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import REFS, fetch_commit
from pcgflow.workspace.stage_outputs import Output, commit_outputs
from pcgflow.workspace.withdrawals import keep_withdrawn, read_withdrawn

_NOT_FOUND = "in neither DVC's cache nor its remotes; run `pcgflow run --push` where the version was trained."
_UNFINISHED = ".pcgflow-restoring"
"""This file is the first that a restore writes, and it goes last."""
_COPYING_THREADS = 8


class Stored:
    """The files of DVC's cache and remotes. DVC is imported, and a remote asked, only for what the cache lacks."""

    def __init__(self, workspace: Workspace, stack: ExitStack) -> None:
        self._cache = cache_store(workspace)
        self._remotes = cache(lambda: all_remotes(stack.enter_context(open_repo(workspace))))
        self._faults: dict[Remote, PcgflowError] = {}

    def _working_remotes(self) -> list[Remote]:
        return [remote for remote in self._remotes() if remote not in self._faults]

    def open(self, name: str) -> BinaryIO | None:
        """Open a file for reading, if any of them has it."""
        if file := self._cache.open(name):
            return file
        for remote in self._working_remotes():
            try:
                if file := remote.open(name):
                    return file
            except PcgflowError as fault:
                self._faults[remote] = fault
        return None

    def copy(self, name: str, target: Path) -> None:
        """Write a file to `target`."""
        if (source := self.open(name)) is None:
            raise PcgflowError(self.why_missing("Some of that run's data"))
        target.parent.mkdir(parents=True, exist_ok=True)
        with source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)

    def lacks(self, output: Output) -> bool:
        """Return whether any file of an output is nowhere."""
        if (files := output.files(self.open)) is None:
            return True
        names = set(files.values())
        names -= self._cache.holding(names)
        for remote in self._working_remotes() if names else ():
            try:
                names -= remote.holding(names)
            except PcgflowError as fault:
                self._faults[remote] = fault
        return bool(names)

    def why_missing(self, subject: str) -> str:
        """Return the sentence about something that was not found."""
        fault = next(iter(self._faults.values()), None)
        return f"{subject} is not in DVC's cache. {fault}" if fault else f"{subject} is {_NOT_FOUND}"


@contextmanager
def _stored(workspace: Workspace, commit: str) -> Iterator[tuple[Stored, list[Output]]]:
    fetch_commit(workspace, commit)
    with ExitStack() as stack:
        yield Stored(workspace, stack), commit_outputs(workspace, commit)


def why_not_restorable(workspace: Workspace, commit: str) -> str | None:
    """Return what is gone of a recorded commit and its data, if anything. The user's own stages can run again."""
    try:
        with _stored(workspace, commit) as (stored, outputs):
            gone = [output.path for output in outputs if output.maker != "stage" and stored.lacks(output)]
            return stored.why_missing(f"Its data in {', '.join(gone)}") if gone else None
    except PcgflowError as error:
        return str(error)


def copy_output(workspace: Workspace, commit: str, path: str, target: Path) -> None:
    """Write a stage's output, or one file in it, as it was in a recorded commit."""
    with _stored(workspace, commit) as (stored, outputs):
        files = next(output for output in outputs if Path(path).is_relative_to(output.path)).files(stored.open)
        if files is None:
            raise PcgflowError(stored.why_missing(f"That run's {path}"))
        stored.copy(files[path], target)


def may_restore_into(target: Path) -> bool:
    """Return whether a folder is empty, or was left by a restore that was killed."""
    return is_empty_folder(target) or (target / _UNFINISHED).is_file()


def restore_workspace(workspace: Workspace, commit: str, target: Path) -> None:
    """Make `target` the workspace of a recorded commit, with its data from this one's cache or from the remotes."""
    marker = target / _UNFINISHED
    is_resumed = marker.exists()
    if is_resumed and marker.read_text(encoding="utf-8") not in ("", commit):
        raise PcgflowError(f"{target} holds a part of another version; delete it, or name a new folder.")
    target.mkdir(parents=True, exist_ok=True)
    try:
        marker.write_text(commit, encoding="utf-8")
        with _stored(workspace, commit) as (stored, outputs):
            _check_out(workspace, commit, Workspace.at(target))
            _copy_data(stored, outputs, Workspace.at(target))
    except BaseException as error:
        is_full = shutil.disk_usage(target).free == 0 or os.strerror(errno.ENOSPC) in str(error)
        for path in () if is_resumed else sorted(target.iterdir(), key=marker.__eq__):
            remove(path)
        if is_full:
            raise PcgflowError(f"The disk is full at {target}; free some space, or name another folder.") from None
        raise
    remove(marker)


def _check_out(workspace: Workspace, commit: str, restored: Workspace) -> None:
    """It gets today's withdrawals, and today's remotes, whose paths may have been relative."""
    target = restored.root
    top, prefix = (git(workspace.home, "rev-parse", flag) for flag in ("--show-toplevel", "--show-prefix"))
    remove(target / ".git")  # A git that was killed leaves its locks.
    write_text(restored.restored, f"{commit}\n")
    git(target, "init", "--quiet")
    git(target, "fetch", "--quiet", top, REFS + commit)
    git(target, "read-tree", "-u", "--reset", f"{commit}:{prefix}")
    if not prefix:
        git(target, "update-ref", "HEAD", commit)
    keep_withdrawn(restored, read_withdrawn(workspace))
    with open_repo(workspace) as repo:
        remotes, default = repo.config["remote"], repo.config["core"].get("remote")
    remove(target / ".dvc/config.local")
    with open_repo(restored) as repo, repo.config.edit("local") as settings:
        if cache_folder(restored) != target / ".dvc/cache":
            settings["cache"]["dir"] = str(target / ".dvc/cache")
        settings["remote"].update(remotes)
        settings["core"].update({"remote": default} if default else {})


def _copy_data(stored: Stored, outputs: list[Output], restored: Workspace) -> None:
    """DVC would report every fault, a full disk too, as a file that is missing."""
    own_cache = cache_store(restored)
    whole = [output for output in outputs if not stored.lacks(output) or output.maker != "stage"]
    files = {path: name for output in whole for path, name in (output.files(stored.open) or {}).items()}
    names = {*files.values(), *(output.md5 for output in whole)}
    with ThreadPoolExecutor(_COPYING_THREADS) as pool:
        list(pool.map(lambda name: stored.copy(name, own_cache.path(name)), names))
    for folder in (output.path for output in whole if output.md5.endswith(".dir")):  # It may be empty.
        (restored.root / folder).mkdir(parents=True, exist_ok=True)
    for path, name in files.items():
        (restored.root / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(own_cache.path(name), restored.root / path)
