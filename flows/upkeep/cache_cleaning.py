"""Freeing DVC's cache of what no commit, experiment or file of the workspace refers to."""

import json
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import bytes_in, remove
from pcgflow.flows.runtime.dvc import call_dvc, dvc_error, uses_git
from pcgflow.flows.workspace.dvc_cache import cache_folder, why_shared
from pcgflow.flows.workspace.paths import Workspace

_EVERY_REVISION = ["--all-commits", "--all-tags", "--all-branches", "--all-experiments"]
_HASH = re.compile(r"\b[0-9a-f]{32}\b(?:\.dir)?")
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


def why_left_alone(workspace: Workspace, own: Path) -> str | None:
    """Return why nothing in the cache may be deleted now, if that is so. `own` is the folder of own recordings."""
    cache = cache_folder(workspace)
    if any(file.resolve().is_relative_to(cache) for file in own.rglob("*") if file.is_symlink()):
        return "own recordings are links into it"
    return why_shared(workspace) or ("an experiment is running" if is_experimenting(workspace) else None)


def collect_garbage(workspace: Workspace, dry_run: bool) -> int:
    """Delete the unused files of the cache, and return their size."""
    cache = cache_folder(workspace)
    arguments = ["gc", "--workspace", "--force", *(_EVERY_REVISION if uses_git(workspace) else [])]
    used = bytes_in(cache)
    done = call_dvc(workspace, *arguments, *(["--dry"] if dry_run else []))
    if not done.returncode:
        return bytes_in(*_listed(done.stdout)) if dry_run else used - bytes_in(cache)
    # DVC can skip a commit whose params.yaml it cannot read, but would then delete that commit's data.
    done = call_dvc(workspace, *arguments, "--skip-failed", "--dry") if uses_git(workspace) else done
    if done.returncode:
        raise PcgflowError(f"`dvc gc` failed ({dvc_error(done.stderr)}); mend that, and clean again.")
    named = _hashes_in_history(workspace, cache)
    unused = [
        file
        for file in _listed(done.stdout)
        if file.is_relative_to(cache) and file.parent.name + file.name not in named
    ]
    freed = bytes_in(*unused)
    for file in [] if dry_run else unused:
        remove(file)
    return freed


def _listed(output: str) -> list[Path]:
    return [Path(name).resolve() for name in re.findall(r"^Removing (.+)$", output, re.MULTILINE)]


def _hashes_in_history(workspace: Workspace, cache: Path) -> set[str]:
    """Every hash that a lock file has ever held, with the files of each folder among them."""
    files = [":(top,glob)**/dvc.lock", ":(top,glob)**/*.dvc"]
    command = ["git", "log", "--all", "--reflog", "--full-history", "-m", "-p", "--text", "--format=", "--", *files]
    done = subprocess.run(command, cwd=workspace.home, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise PcgflowError("git cannot list the history, so nothing was deleted; see `git log`.")
    text = done.stdout
    with suppress(FileNotFoundError):
        text += (workspace.root / "dvc.lock").read_text(encoding="utf-8")
    hashes = set(_HASH.findall(text))
    for listing in (cache / "files/md5" / name[:2] / name[2:] for name in list(hashes) if name.endswith(".dir")):
        with suppress(FileNotFoundError):
            hashes.update(entry["md5"] for entry in json.loads(listing.read_bytes()))
    return hashes
