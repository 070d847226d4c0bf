"""Which shards a workspace's trainings need, and for each training one digest of all that it reads."""

import logging
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.resources import cores
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.evaluation.roles import Roles, assign_roles
from pcgflow.features.shards import Shard, plan_shards
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.start import find_start
from pcgflow.models.training.task_sites import chest_sites, task_sites
from pcgflow.workspace.code_hash import code_digest
from pcgflow.workspace.feature_functions import with_functions
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)


def shards_for(
    workspace: Workspace, recordings: pd.DataFrame, plans: Collection[Plan], folder: Path, segmenter: Path | None = None
) -> list[Shard]:
    """Return the shards in `folder` of the stores that the plans read. `segmenter` replaces the workspace's."""
    stores = {
        name: front_end for plan in plans for name, front_end in with_functions(workspace, plan).front_ends.items()
    }
    needs_segmenter = any(plan.needs_segmenter or plan.recipe.auxiliary_target for plan in plans)
    segmenter = (segmenter or workspace.segmenter) if needs_segmenter else None
    return plan_shards(recordings, workspace.root, folder, stores, segmenter, code_digest("features.shards"))


def input_digests(workspace: Workspace, params: Params, shards: list[Shard]) -> dict[str, str]:
    """Return the content of data/inputs.json."""
    manifest = read_manifest(workspace.manifest)
    written = [workspace.segmenter, *(file for shard in shards for file in shard.files.values())]
    with ThreadPoolExecutor(cores()) as threads:
        contents = dict(zip(written, threads.map(file_digest, written), strict=True))
    roles = {task: assign_roles(manifest, task, params.evaluate) for task in params.train.tasks}
    digests = {}
    for name, plan in params.plans().items():
        of_task = roles[plan.task]
        rows = with_auxiliary(plan, of_task.rows, of_task.auxiliary)
        ids = set(rows["id"])
        files = [shard.files[store] for shard in shards if not ids.isdisjoint(shard.ids) for store in plan.stores_read]
        if plan.needs_segmenter:
            files.append(workspace.segmenter)
        columns = ["id", "audio_digest", "corpus", "source", "group", "split", "label", "scope", "fold"]
        recordings = rows[columns].map(str).to_numpy().tolist()
        digests[name] = digest([recordings, of_task.val["id"].tolist(), [contents[file] for file in files]])
        if sites := task_sites(of_task):  # Such a task's models learn from the chest sites, or are judged by person.
            digests[name] = digest([digests[name], sites, chest_sites(rows)])
    return digests


def check_trainable(workspace: Workspace, params: Params) -> None:
    """Raise `PcgflowError` for whatever in the recordings would stop a training."""
    manifest = read_manifest(workspace.manifest)
    roles = {task: assign_roles(manifest, task, params.evaluate) for task in params.train.tasks}
    for of_task in roles.values():
        of_task.require_both_classes()
        _log_folds(of_task)
    for plan in params.plans().values():
        _check_start(plan, roles[plan.task], workspace, manifest)


def _log_folds(roles: Roles) -> None:
    if not roles.in_folds.empty:
        log.info(
            "The %d own people of %s are too few for a split, so each model trains once for each of %d folds "
            "and once on all of them.",
            roles.in_folds["group"].nunique(),
            roles.task,
            roles.in_folds["fold"].nunique(),
        )


def _check_start(plan: Plan, roles: Roles, workspace: Workspace, manifest: pd.DataFrame) -> None:
    start = find_start(plan, workspace.home, manifest)
    if start is None:
        return
    if any(map(start.seen.has, Withdrawn.read(workspace.withdrawn).audio)):
        raise PcgflowError(f"{plan.name} starts from a model that learnt from a person who withdrew; name another.")
    external = roles.rows[roles.rows["scope"] == "unheard"]
    known = external[external["source"].isin(start.seen.sources) | start.seen.knows(external)]
    if len(known):
        raise PcgflowError(
            f"{plan.name} starts from a model that has trained on {known['source'].iloc[0]}, which "
            "evaluate.unheard keeps from every candidate; name another source there, or drop that model."
        )
