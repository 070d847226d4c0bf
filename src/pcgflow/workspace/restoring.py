"""Getting back what a recorded commit names: one table, or the whole workspace."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove, write_text
from pcgflow.common.outputs import check_outputs, is_empty_folder
from pcgflow.workspace.dvc import open_repo
from pcgflow.workspace.dvc_cache import cache_folder, object_stores
from pcgflow.workspace.git import git
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import REFS, fetch_commit, file_at
from pcgflow.workspace.yaml_text import parse_yaml

_NOT_FOUND = "is in neither DVC's cache nor its remote; run `pcgflow run --push` where the version was trained."


def copy_output(workspace: Workspace, commit: str, path: str, target: Path) -> None:
    """Write a stage's output, or one file in it, as it was in a recorded commit."""
    fetch_commit(workspace, commit)
    stages = parse_yaml(file_at(workspace, commit, "dvc.lock"), "dvc.lock")["stages"].values()
    output = next(out for stage in stages for out in stage.get("outs", ()) if Path(path).is_relative_to(out["path"]))
    _copy_object(workspace, output["md5"], path, target)
    if output["path"] != path:
        inside = {f"{output['path']}/{entry['relpath']}": entry["md5"] for entry in json.loads(target.read_bytes())}
        _copy_object(workspace, inside[path], path, target)


def _copy_object(workspace: Workspace, name: str, path: str, target: Path) -> None:
    with object_stores(workspace, with_remotes=True) as stores:
        for store in stores:
            with suppress(FileNotFoundError), store.open(name) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy)
                return
    raise PcgflowError(f"That run's {path} {_NOT_FOUND}")


def restore_workspace(workspace: Workspace, commit: str, target: Path) -> None:
    """Make `target` the workspace of a recorded commit, with its data from this one's cache or from the remote."""
    check_outputs([target], may_replace=is_empty_folder)
    fetch_commit(workspace, commit)
    top, prefix = (git(workspace.home, "rev-parse", flag) for flag in ("--show-toplevel", "--show-prefix"))
    target.mkdir(parents=True, exist_ok=True)
    restored = Workspace.at(target)
    try:
        write_text(restored.restored, f"{commit}\n")
        git(target, "init", "--quiet")
        git(target, "fetch", "--quiet", top, REFS + commit)
        git(target, "read-tree", "-u", "--reset", f"{commit}:{prefix}")
        if not prefix:
            git(target, "update-ref", "HEAD", commit)
        _pull(workspace, restored)
    except BaseException:
        for path in target.iterdir():
            remove(path)
        raise


def _pull(workspace: Workspace, restored: Workspace) -> None:
    """It gets a cache of its own, and today's remotes, whose paths may have been relative."""
    with open_repo(workspace) as repo:
        remotes, default = repo.config["remote"], repo.config["core"].get("remote")
    with open_repo(restored) as repo, repo.config.edit("local") as settings:
        if cache_folder(restored) != restored.home / ".dvc/cache":
            settings["cache"]["dir"] = str(restored.home / ".dvc/cache")
        settings["remote"].update(remotes)
        settings["core"].update({"remote": default} if default else {})
    with suppress(PcgflowError), open_repo(restored, remote={"source": {"url": str(cache_folder(workspace))}}) as repo:
        repo.fetch(remote="source")
    try:
        with open_repo(restored) as repo:
            (repo.pull if default else repo.checkout)(force=True)
    except PcgflowError as error:
        raise PcgflowError(f"Some of that run's data {_NOT_FOUND}") from error
