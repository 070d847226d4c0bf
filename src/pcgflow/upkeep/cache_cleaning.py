"""Freeing DVC's cache of what no commit, experiment, stash or file of the workspace refers to."""

import json
import re
import time
from contextlib import suppress
from pathlib import Path

import psutil

from pcgflow.common.files import bytes_in, remove
from pcgflow.workspace.dvc import open_repo
from pcgflow.workspace.dvc_cache import cache_folder, why_shared
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import committed_texts

_DVC_HASH = re.compile(r"\b[0-9a-f]{32}\b(?:\.dir)?")
_JUST_ENDED_SECONDS = 600


def is_experimenting(workspace: Workspace) -> bool:
    """Return whether `dvc exp run` is at work in a temporary folder. No commit refers to its outputs until it ends."""
    top = workspace.home / ".dvc/tmp/exps"
    folders = [*top.glob("tmp*/"), *top.glob("standalone/*/")]
    if not folders:
        return False
    places = [process.info["cwd"] for process in psutil.process_iter(["cwd"]) if process.info["cwd"]]
    is_at_work = any(Path(place).is_relative_to(top) for place in places)
    return is_at_work or any(time.time() - folder.stat().st_mtime < _JUST_ENDED_SECONDS for folder in folders)


def why_left_alone(workspace: Workspace, own: list[Path]) -> str | None:
    """Return why nothing in the cache may be deleted now, if that is so. `own` are the team's folders."""
    cache = cache_folder(workspace)
    if any(file.resolve().is_relative_to(cache) for folder in own for file in folder.rglob("*") if file.is_symlink()):
        return "own recordings are links into it"
    return why_shared(workspace) or ("an experiment is running" if is_experimenting(workspace) else None)


def collect_garbage(workspace: Workspace, dry_run: bool) -> int:
    """Delete the unused files of the cache, and return their size.

    `dvc gc` will not do: it stops at a commit whose params.yaml it cannot read, or else deletes that commit's data.
    """
    store = cache_folder(workspace) / "files/md5"
    with open_repo(workspace) as repo, repo.lock:
        used = {entry.value for entries in repo.used_objs(force=True).values() for entry in entries}
        for text in committed_texts(workspace, ":(top,glob)**/dvc.lock", ":(top,glob)**/*.dvc"):
            used.update(_DVC_HASH.findall(text))
        for listing in (store / name[:2] / name[2:] for name in list(used) if name.endswith(".dir")):
            with suppress(FileNotFoundError):
                used.update(entry["md5"] for entry in json.loads(listing.read_bytes()))
        unused = [file for file in store.glob("??/*") if file.parent.name + file.name not in used]
        freed = bytes_in(*unused)
        for file in [] if dry_run else unused:
            remove(file)
    return freed
