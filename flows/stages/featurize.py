"""The stage `featurize`: the feature stores, and for each training one digest of all that it reads."""

import logging
from collections.abc import Collection
from functools import cache
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.roles import Roles, assign_roles
from pcgflow.features.shards import Shard, featurize_shard, plan_shards, prune
from pcgflow.flows.runtime.workers.jobs import run_jobs
from pcgflow.flows.workspace.code_hash import code_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.start import find_start

log = logging.getLogger(__name__)

_WORTH_PROCESSES = 1000
"""Recordings; fewer are done before the workers have started."""


def run(workspace: Workspace, params: Params) -> None:
    """Write the missing shards and data/inputs.json. What would stop a training is named here, before any starts."""
    manifest = read_manifest(workspace.manifest)
    plans = params.plans()
    roles: dict[str, Roles] = {task: assign_roles(manifest, task, params.evaluate) for task in params.train.tasks}
    for of_task in roles.values():
        of_task.require_both_classes()
        _log_folds(of_task)
    for plan in plans.values():
        _check_start(plan, roles[plan.task], workspace, manifest)

    shards = write_stores(workspace, manifest, plans.values(), workspace.features)
    content_digest = cache(file_digest)
    inputs = {}
    for name, plan in plans.items():
        of_task = roles[plan.task]
        rows = with_auxiliary(plan, of_task.rows, of_task.auxiliary)
        ids = set(rows["id"])
        files = [shard.files[store] for shard in shards if not ids.isdisjoint(shard.ids) for store in plan.stores_read]
        if plan.needs_segmenter:
            files.append(workspace.segmenter)
        columns = ["id", "audio_digest", "corpus", "source", "group", "split", "label", "scope", "fold"]
        recordings = rows[columns].map(str).to_numpy().tolist()
        inputs[name] = digest([recordings, of_task.val["id"].tolist(), list(map(content_digest, files))])
    write_json(workspace.inputs, inputs)


def write_stores(
    workspace: Workspace, recordings: pd.DataFrame, plans: Collection[Plan], folder: Path, segmenter: Path | None = None
) -> list[Shard]:
    """Bring the stores that the plans read up to date in `folder`, and return their shards.

    `segmenter` takes the place of the workspace's.
    """
    stores = {name: front_end for plan in plans for name, front_end in plan.front_ends.items()}
    needs_segmenter = any(plan.needs_segmenter or plan.recipe.auxiliary_target for plan in plans)
    segmenter = (segmenter or workspace.segmenter) if needs_segmenter else None
    shards = plan_shards(recordings, workspace.root, folder, stores, segmenter, code_digest("features.shards"))
    missing = sorted((shard for shard in shards if shard.missing()), key=lambda shard: -len(shard.ids))
    count = sum(len(shard.ids) for shard in missing)
    log.info("Featurizing %d of %d recordings; the shards of the others are current.", count, len(recordings))
    run_jobs("featurize", featurize_shard, missing, parallel=count >= _WORTH_PROCESSES)
    prune(folder, shards)
    return shards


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
    unheard = roles.rows[roles.rows["scope"] == "unheard"]
    known = unheard[unheard["source"].isin(start.seen.sources) | start.seen.knows(unheard)]
    if len(known):
        raise PcgflowError(
            f"{plan.task}-{plan.architecture} starts from a model that has trained on {known['source'].iloc[0]}, which "
            "evaluate.unheard keeps from every candidate; name another source there, or drop that model."
        )
