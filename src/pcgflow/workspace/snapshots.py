"""A run's record of itself: a commit of the workspace under `refs/pcgflow/`, which touches no branch and no index.

It holds what git tracks and what a run needs, and through dvc.lock it names all data. No other untracked file goes in,
since that may be a recording or a table of patients. It has no parent, so pushing it publishes nobody's history.
"""

import logging
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.models.inference.card import start_folder
from pcgflow.workspace.custom_code import custom_files
from pcgflow.workspace.dvc import dvc_setting, open_repo, uses_git
from pcgflow.workspace.git import git
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

REFS = "refs/pcgflow/"
DVC_HASH = re.compile(r"\b[0-9a-f]{32}\b(?:\.dir)?")
_NEEDED = (
    "dvc.yaml", "dvc.lock", "params.yaml", "pcgflow.lock", "withdrawn.json", ".gitignore", ".dvcignore", ".dvc/config",
    ".dvc/.gitignore", "reports/.gitignore", "reports/leaderboard.csv", "reports/per_source.csv",
    "reports/metrics.json", "reports/segmenter.json",
)  # fmt: skip
_AUTHOR = {f"GIT_{role}_{part}": "pcgflow" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}


def record_state(workspace: Workspace, params: Params) -> str | None:
    """Commit the workspace as it is now, and return the commit. Without git there is none."""
    if not uses_git(workspace):
        return None
    root = workspace.root
    try:
        with TemporaryDirectory(dir=workspace.state) as scratch:
            index = str(Path(scratch, "index"))
            with suppress(FileNotFoundError):
                shutil.copy2(root / git(root, "rev-parse", "--git-path", "index"), index)
            needed = [file.relative_to(root).as_posix() for file in _needed_files(workspace, params)]
            files = git(root, "ls-files", "-z") + "".join(f"{name}\0" for name in needed)
            git(root, "update-index", "--add", "--remove", "-z", "--stdin", stdin=files, GIT_INDEX_FILE=index)
            tree = git(root, "write-tree", GIT_INDEX_FILE=index)
        commit = git(
            root, "commit-tree", "--no-gpg-sign", "-m", f"Record the run {workspace.run_name()}", tree, **_AUTHOR
        )
        git(root, "update-ref", REFS + commit, commit)
    except (PcgflowError, OSError) as error:
        log.warning("This run could not record its state, so its version cannot be restored: %s", explain(error))
        return None
    return commit


def _needed_files(workspace: Workspace, params: Params) -> Iterator[Path]:
    files = [workspace.root / name for name in _NEEDED]
    for plan in params.plans().values():
        for spec in plan.user_code:
            files += custom_files(workspace, spec)
        if plan.recipe.start_from != "shipped" and (folder := start_folder(plan, workspace.home)):
            files += folder.iterdir()
    return (file for file in map(Path.resolve, files) if file.is_file() and file.is_relative_to(workspace.root))


def recorded_commits(workspace: Workspace) -> set[str]:
    """Return the recorded commits that this repository keeps."""
    return set(git(workspace.home, "for-each-ref", "--format=%(objectname)", REFS).split())


def release_commits(workspace: Workspace, commits: Collection[str]) -> None:
    """Stop keeping these commits here, and with them their data."""
    for commit in recorded_commits(workspace).intersection(commits) if commits and uses_git(workspace) else ():
        git(workspace.home, "update-ref", "-d", REFS + commit)


def _git_remote(workspace: Workspace) -> str | None:
    remotes = git(workspace.home, "remote").split() if uses_git(workspace) else []
    return "origin" if "origin" in remotes else next(iter(remotes), None)


def fetch_commit(workspace: Workspace, commit: str) -> None:
    """See that a recorded commit is here. `git clone` and `git pull` leave them on the remote."""
    if commit in recorded_commits(workspace):
        return
    with suppress(PcgflowError):
        if remote := _git_remote(workspace):
            git(workspace.home, "fetch", "--quiet", remote, f"{REFS}{commit}:{REFS}{commit}")
            return
    raise PcgflowError(
        f"The commit {commit[:12]} is neither here nor on git's remote; run `pcgflow run --push` where it was made."
    )


def file_at(workspace: Workspace, commit: str, name: str) -> str:
    """Return the text of one of the workspace's files in a commit."""
    return git(workspace.home, "show", f"{commit}:./{name}")


def require_remote(workspace: Workspace) -> None:
    """Raise `PcgflowError` if there is nowhere to push the data."""
    if not dvc_setting(workspace, "core", "remote"):
        raise PcgflowError("There is nowhere to push to; name a place with `dvc remote add --default NAME ADDRESS`.")


def push(workspace: Workspace, commits: Collection[str]) -> None:
    """Push today's data, and those of the commits that git's remote lacks, each after its data."""
    remote = _git_remote(workspace)
    new = recorded_commits(workspace).intersection(commits) if uses_git(workspace) else set()
    if remote:
        new -= set(git(workspace.home, "ls-remote", remote, f"{REFS}*").split())
    with open_repo(workspace) as repo:
        repo.push(revs=sorted(new) or None)
    if remote and new:
        git(workspace.home, "push", "--quiet", remote, *(REFS + commit for commit in new))
    if not remote:
        log.warning("The data was pushed. git has no remote, so the runs' commits stay here; see `git remote add`.")
