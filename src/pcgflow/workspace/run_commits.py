"""Keeping and sharing the commits in which runs recorded themselves, and reading git's history.

Each is kept under `refs/pcgflow/`. `dvc gc --all-commits` walks only branches and tags, so one more commit has them all
as its parents: here as a remote-tracking branch, which no `git push` sends, and on git's remote as `pcgflow-runs`.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.dvc import uses_git
from pcgflow.workspace.git import git
from pcgflow.workspace.paths import Workspace

REFS = "refs/pcgflow/"
_BRANCH = "pcgflow-runs"
_ALL_RUNS = "refs/remotes/pcgflow/runs"
_AUTHOR = {f"GIT_{role}_{part}": "pcgflow" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
_PUSH_ATTEMPTS = 3


def commit_tree(
    workspace: Workspace, tree: str, message: str, parents: Collection[str] = (), time: str | None = None
) -> str:
    """Return a new commit, which no branch has. `time` is in git's raw form."""
    flags = [word for parent in parents for word in ("-p", parent)]
    author: dict[str, Any] = _AUTHOR | {f"GIT_{role}_DATE": time for role in ("AUTHOR", "COMMITTER") if time}
    return git(workspace.home, "commit-tree", "--no-gpg-sign", "-m", message, *flags, tree, **author)


def _joining(workspace: Workspace, commits: Collection[str]) -> str:
    return commit_tree(workspace, git(workspace.home, "mktree"), "Keep the data of these runs from `dvc gc`", commits)


def recorded_commits(workspace: Workspace) -> set[str]:
    """Return the recorded commits that this repository keeps."""
    if not uses_git(workspace):
        return set()
    return set(git(workspace.home, "for-each-ref", "--format=%(objectname)", REFS).split())


def keep_commit(workspace: Workspace, commit: str) -> None:
    """Keep a commit here, and with it its data."""
    git(workspace.home, "update-ref", REFS + commit, commit)
    show_commits_to_dvc(workspace)


def release_commits(workspace: Workspace, commits: Collection[str]) -> None:
    """Stop keeping these commits here, and with them their data."""
    for commit in recorded_commits(workspace).intersection(commits):
        git(workspace.home, "update-ref", "-d", REFS + commit)
    show_commits_to_dvc(workspace)


def show_commits_to_dvc(workspace: Workspace) -> None:
    """See that `dvc gc --all-commits` finds exactly the commits that are kept."""
    kept = recorded_commits(workspace)
    if uses_git(workspace) and kept != set(
        git(workspace.home, "for-each-ref", "--format=%(parent)", _ALL_RUNS).split()
    ):
        # A reflog would keep the commits that were released.
        without_reflog = ["-c", "core.logAllRefUpdates=false"]
        git(workspace.home, *without_reflog, "update-ref", _ALL_RUNS, _joining(workspace, sorted(kept)))


def git_remote(workspace: Workspace) -> str | None:
    """Return the name of the remote that the commits go to, if there is one."""
    remotes = git(workspace.home, "remote").split() if uses_git(workspace) else []
    return "origin" if "origin" in remotes else next(iter(remotes), None)


def fetch_commit(workspace: Workspace, commit: str) -> None:
    """See that a recorded commit is kept here."""
    if commit in recorded_commits(workspace):
        return
    with suppress(PcgflowError):
        if remote := git_remote(workspace):
            git(workspace.home, "fetch", "--quiet", remote, REFS + commit)
    try:
        keep_commit(workspace, commit)
    except PcgflowError:
        raise PcgflowError(
            f"The commit {commit[:12]} is neither here nor on git's remote; run `pcgflow run --push` where it was made."
        ) from None


def published_commits(workspace: Workspace) -> set[str]:
    """Return the recorded commits that git's remote has."""
    remote = git_remote(workspace)
    return set(git(workspace.home, "ls-remote", remote, f"{REFS}*").split()[::2]) if remote else set()


def publish_commits(workspace: Workspace, remote: str, commits: Collection[str]) -> None:
    """Push those of the commits that the remote's branch of runs lacks, each with its own ref."""
    home, branch, tracking = workspace.home, f"refs/heads/{_BRANCH}", f"refs/remotes/{remote}/{_BRANCH}"
    for attempts_left in reversed(range(_PUSH_ATTEMPTS)):
        history = []
        if git(home, "ls-remote", remote, branch):
            git(home, "fetch", "--quiet", remote, f"+{branch}:{tracking}")
            history = git(home, "rev-list", "--topo-order", tracking).split()
        if not (new := sorted(set(commits).difference(history))):
            return
        refs = [f"{commit}:{REFS}{commit}" for commit in new]
        try:
            git(home, "push", "--quiet", remote, *refs, f"{_joining(workspace, [*history[:1], *new])}:{branch}")
            return
        except PcgflowError:  # Another clone may just have moved the branch.
            if not attempts_left:
                raise


def file_at(workspace: Workspace, commit: str, name: str) -> str:
    """Return the text of one of the workspace's files in a commit."""
    return git(workspace.home, "show", f"{commit}:./{name}")


def committed_texts(workspace: Workspace, *pathspecs: str, of_other_clones: bool = False) -> list[str]:
    """Return every content that these files have had in any commit, recorded run, experiment or stash.

    The remote's branch of runs has all that any clone ever pushed, and counts only with `of_other_clones`.
    """
    if not uses_git(workspace):
        return []
    home, refs = workspace.home, ["--all"] if of_other_clones else [f"--exclude=refs/remotes/*/{_BRANCH}", "--all"]
    in_reflogs = git(home, "log", "--walk-reflogs", "--no-show-signature", "--format=%H", *refs)
    commits = git(home, "rev-list", "--full-history", *refs, "--stdin", "--", *pathspecs, stdin=in_reflogs)
    changes = git(home, "diff-tree", "--stdin", "-r", "-m", "--root", "--", *pathspecs, stdin=f"{commits}\n")
    blobs = {line.split()[3] for line in changes.splitlines() if line.startswith(":")}
    return [git(home, "cat-file", "blob", blob) for blob in sorted(blobs) if blob.strip("0")]
