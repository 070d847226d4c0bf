"""Holding to the withdrawals that were made in any clone, on any branch."""

import logging

import pandas as pd

from pcgflow.common.files import write_text
from pcgflow.common.hashing import digest, name_hash
from pcgflow.common.memo import Memo
from pcgflow.corpora.manifest import manifest_if_any
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.raw import LISTING
from pcgflow.registry.aliases import store_exists
from pcgflow.upkeep.messages import tell_decisions
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.withdrawals import keep_withdrawn, read_withdrawn, withdrawn_in_git, withdrawn_on_remote

log = logging.getLogger(__name__)


def imported_rows(workspace: Workspace) -> pd.DataFrame:
    """Return the listings of the team's folders, as they were last imported."""
    folders = load_params(workspace.params).corpora.folders
    return pd.concat([manifest_if_any(workspace.raw(name) / LISTING) for name in folders], ignore_index=True)


def collect_withdrawals(workspace: Workspace) -> Withdrawn:
    """Add those in git's history, in the registry and on DVC's remote to the workspace's own, and return all."""
    audio = set(imported_rows(workspace)["audio_digest"].dropna())
    if not audio:
        return read_withdrawn(workspace)
    more = withdrawn_in_git(workspace) | withdrawn_on_remote(workspace, set(map(name_hash, audio)))
    if store_exists(workspace):
        from pcgflow.registry.versions import Registry  # MLflow takes seconds to import.
        from pcgflow.registry.withdrawals import withdrawn_in_registry

        more |= withdrawn_in_registry(Registry(workspace), read_withdrawn(workspace).by_name)
    withdrawn = keep_withdrawn(workspace, more, audio)
    in_git = Withdrawn.read(workspace.withdrawn_for_git)
    if any(each.key for each in in_git.by_name.values()):
        write_text(
            workspace.withdrawn_for_git, Withdrawn.of(map(withdrawn.by_name.__getitem__, in_git.by_name)).as_text()
        )
        log.warning("withdrawn.json no longer lets a stranger test an ID; commit it.")
    return withdrawn


def follow_withdrawals(workspace: Workspace) -> None:
    """Collect the withdrawals, pass them on to the registry, and bar its versions that learnt from those people."""
    withdrawn = collect_withdrawals(workspace)
    if not (withdrawn.people and store_exists(workspace)):
        return
    from pcgflow.registry.versions import Registry
    from pcgflow.registry.withdrawals import share_in_registry

    share_in_registry(Registry(workspace), withdrawn)
    bar_learners(workspace)
    if locked := sum(each.key is None for each in withdrawn.by_name.values()):
        log.warning(
            "%d withdrawals were made with none of this workspace's recordings, so only their audio is kept out here; "
            "run `pcgflow forget` for those people here too.",
            locked,
        )


def bar_learners(workspace: Workspace) -> None:
    """Bar the versions that learnt from the audio of someone who withdrew. Each is read once for each withdrawal."""
    withdrawn = read_withdrawn(workspace)
    if not withdrawn.people:
        return
    from pcgflow.models.training.start import seen_by
    from pcgflow.registry.decisions import bar_versions
    from pcgflow.registry.versions import Registry
    from pcgflow.registry.withdrawals import delete_barred_weights

    registry, cleared = Registry(workspace), Memo(workspace.state / "cleared_versions.json")
    state, manifest, learners = digest(sorted(withdrawn.by_name)), manifest_if_any(workspace.manifest), []
    for version in registry.trained_versions():
        if cleared.values.get(version.tags["model_digest"]) != state and registry.has_files(version):
            with registry.unchecked_files(version) as folder:
                if any(map(seen_by(folder / "model", manifest).has, withdrawn.audio)):
                    learners.append(version)
                else:
                    cleared.add({version.tags["model_digest"]: state})
    if learners:
        tell_decisions(workspace, bar_versions(registry, learners))
        delete_barred_weights(registry)
        log.warning(
            "%s learnt from a person who withdrew, and is barred; `pcgflow forget` also deletes their data here.",
            ", ".join(version.name for version in learners),
        )
