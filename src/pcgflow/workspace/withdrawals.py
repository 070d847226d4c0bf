"""The withdrawals that a workspace knows, whatever is checked out.

Its own copy lies in `.pcgflow/`, which git leaves alone. withdrawn.json carries them to other clones.
"""

import logging
from collections.abc import Collection
from contextlib import suppress

from filelock import FileLock

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.workspace.dvc import dvc_setting, open_repo
from pcgflow.workspace.dvc_remotes import Remote
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import committed_texts

log = logging.getLogger(__name__)

_ON_REMOTES = "pcgflow-withdrawals"


def read_withdrawn(workspace: Workspace) -> Withdrawn:
    """Return those of the workspace's own copy and of withdrawn.json."""
    return Withdrawn.read(workspace.withdrawn) | Withdrawn.read(workspace.withdrawn_for_git)


def keep_withdrawn(workspace: Workspace, more: Withdrawn, audio_digests: Collection[str] = ()) -> Withdrawn:
    """Add to the workspace's own copy, with the keys that its recordings uncover, and return all."""
    with FileLock(workspace.state / "withdrawn.lock"):
        withdrawn = (read_withdrawn(workspace) | more).with_recordings(audio_digests)
        if withdrawn != Withdrawn.read(workspace.withdrawn):
            write_text(workspace.withdrawn, withdrawn.as_text(with_keys=True))
    return withdrawn


def withdrawn_in_git(workspace: Workspace) -> Withdrawn:
    """Return those of every commit, also of the runs that other clones pushed."""
    withdrawn = Withdrawn()
    for text in committed_texts(workspace, workspace.withdrawn_for_git.name, of_other_clones=True):
        with suppress(PcgflowError):  # Both sides of a merge that was committed with its conflict are read too.
            withdrawn |= Withdrawn.parse(text, "a commit")
    return withdrawn


def withdrawn_on_remote(workspace: Workspace, audio_hashes: set[str]) -> Withdrawn:
    """Return those on DVC's default remote that are about one of these recordings. Other studies may share it."""
    withdrawn = Withdrawn()
    if name := dvc_setting(workspace, "core", "remote"):
        try:
            with open_repo(workspace) as repo:
                for text in Remote(repo, name).read_notes(_ON_REMOTES):
                    withdrawn |= Withdrawn.parse(text, f"A file in {_ON_REMOTES}")
        except PcgflowError as error:
            log.warning("Whoever withdrew in another clone may not be known here yet. %s", error)
    return Withdrawn.of(each for each in withdrawn.by_name.values() if each.audio & audio_hashes)


def share_on_remote(remote: Remote, withdrawn: Withdrawn) -> None:
    """Leave each withdrawal on a remote, for the clones that share nothing else with this one."""
    notes = {f"{name}.json": Withdrawn.of([each]).as_text() for name, each in withdrawn.by_name.items()}
    remote.add_notes(_ON_REMOTES, notes)
