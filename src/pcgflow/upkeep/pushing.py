"""Sending the runs to the workspace's remotes: today's outputs, and each version's data and then its commit."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.label_tables import read_labelled
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.raw import LISTING, are_withdrawn
from pcgflow.registry.aliases import all_versions
from pcgflow.registry.result import INCOMPLETE, Version
from pcgflow.upkeep.withdrawals import collect_withdrawals
from pcgflow.workspace.dvc import dvc_setting, open_repo
from pcgflow.workspace.dvc_cache import cache_store
from pcgflow.workspace.dvc_remotes import Remote
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import fetch_commit, git_remote, keep_commit, publish_commits, published_commits
from pcgflow.workspace.snapshots import ignored_files, with_needed_files_only
from pcgflow.workspace.stage_outputs import Output, commit_outputs, declared_outputs
from pcgflow.workspace.withdrawals import share_on_remote

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Run:
    """What is to be sent of today's run, or of a version's."""

    title: str
    outputs: list[Output]
    commit: str | None = None


def push_versions(workspace: Workspace) -> None:
    """Push today's outputs, and the data and commit of every registered version that can still be restored.

    What can be pushed is. Then it raises `PcgflowError` if the remote lacks anything of any of them.
    """
    withdrawn, problems = collect_withdrawals(workspace), list[str]()
    with open_repo(workspace) as repo:
        runs = list(_runs_to_push(workspace, repo, withdrawn, problems))
        by_remote: dict[str, set[Output]] = defaultdict(set)
        for output in (output for run in runs for output in run.outputs if output.is_pushed):
            by_remote[output.remote or dvc_setting(workspace, "core", "remote")].add(output)
        lacking: set[Output] = set()
        for name, outputs in by_remote.items():
            lacking |= _upload(workspace, remote := Remote(repo, name), outputs)
            share_on_remote(remote, withdrawn)
    commits = []
    for run in runs:
        # A stage of the user's may run after `register`, so a commit can name what it made in the run before.
        if gone := [output.path for output in run.outputs if output in lacking and output.maker != "stage"]:
            problems.append(
                f"Neither DVC's cache nor its remote has {some_of(gone)} of {run.title}; "
                "push from where it was made, or delete that version in MLflow."
            )
        elif run.commit:
            commits.append(run.commit)
    if origin := git_remote(workspace):
        publish_commits(workspace, origin, commits)
    else:
        log.warning("git has no remote, so the runs' commits stay here; see `git remote add`.")
    if problems:
        raise PcgflowError(" ".join(["The push is not complete.", *problems]))


def _runs_to_push(workspace: Workspace, repo: Any, withdrawn: Withdrawn, problems: list[str]) -> Iterator[_Run]:
    """Those that may be sent. Why another may not is added to `problems`."""
    published = published_commits(workspace)
    today = _Run("today's run", [output for output in declared_outputs(repo) if output.maker != "dvc add"])
    runs = [today]
    for version in all_versions(workspace):
        if version.commit and version.may_serve() and not version.flag(INCOMPLETE):
            try:
                fetch_commit(workspace, version.commit)
            except PcgflowError as error:  # In a shared registry, it is a colleague's to push.
                (log.warning if tracking_server() else problems.append)(f"{version.name} is not pushed. {error}")
                continue
            run = _run_of(workspace, version, version.commit, published)
            if _holds_withdrawn(workspace, run, withdrawn):
                _tag(workspace, version, **{INCOMPLETE: "true"})
                log.warning("%s is not pushed, since a person of its run withdrew.", version.name)
            else:
                runs.append(run)
    for run in runs:
        ignored = [] if run.commit in published else ignored_files(workspace, load_params(workspace.params), run.commit)
        if ignored:
            problems.append(
                f"Nothing of {run.title} was sent, since it needs {', '.join(ignored)}, which git ignores; "
                "`git add --force` what may be shared."
            )
        elif run is today and _holds_withdrawn(workspace, run, withdrawn):
            problems.append("Today's data has a person who has just withdrawn in another clone; run again.")
        else:
            yield run


def _run_of(workspace: Workspace, version: Version, recorded: str, published: set[str]) -> _Run:
    """An earlier release's commit may hold anything, so a narrower one takes its place unless it is out already."""
    commit = with_needed_files_only(workspace, recorded)
    if commit != recorded and recorded not in published:
        keep_commit(workspace, commit)
        _tag(workspace, version, git_commit=commit)
    return _Run(version.name, commit_outputs(workspace, commit), commit)


def _tag(workspace: Workspace, version: Version, **tags: str) -> None:
    from pcgflow.registry.versions import Registry  # MLflow reads its settings when it is imported.

    Registry(workspace).tag(version, **tags)


def _holds_withdrawn(workspace: Workspace, run: _Run, withdrawn: Withdrawn) -> bool:
    """Only what the cache has could be sent."""
    cache = cache_store(workspace)
    imports = [output for output in run.outputs if withdrawn.people and output.path.startswith("data/raw/")]
    listings = {(output.files(cache.open) or {}).get(f"{output.path}/{LISTING}", "none") for output in imports}
    tables = (read_labelled(cache.path(name)) for name in cache.holding(listings))
    return any(are_withdrawn(rows, withdrawn).any() for rows in tables)


def _upload(workspace: Workspace, remote: Remote, outputs: set[Output]) -> set[Output]:
    """Send what the remote lacks, look again, and return the outputs that it still does not have whole.

    `dvc push` will not do: it passes over what the cache lacks, and over a commit that names no remote.
    """
    cache = cache_store(workspace)

    def send(names: set[str]) -> set[str]:
        absent = names - remote.holding(names)
        if sent := cache.holding(absent):
            remote.upload(cache, sent)
            return absent - remote.holding(sent)
        return absent

    files = {output: output.files(lambda name: cache.open(name) or remote.open(name)) for output in outputs}
    absent = send({name for of_output in files.values() for name in (of_output or {}).values()})
    whole = {output for output, names in files.items() if names is not None and absent.isdisjoint(names.values())}
    # DVC takes a folder's record for a sign that all its files are there, so those go last.
    absent = send({output.md5 for output in whole if output.md5.endswith(".dir")})
    return {output for output in outputs if output not in whole or output.md5 in absent}
