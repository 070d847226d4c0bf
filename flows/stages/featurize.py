import logging
from collections.abc import Collection
from functools import cache
from pathlib import Path

import pandas as pd

from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.corpora.manifest import read_manifest, require_both_classes, task_rows
from pcgflow.features.shards import Shard, featurize_shard, plan_shards, prune
from pcgflow.flows.runtime.jobs import run_jobs
from pcgflow.flows.workspace.code_hash import code_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.params import Plan
from pcgflow.models.training.borrowing import with_borrowed

log = logging.getLogger(__name__)

_WORTH_PROCESSES = 1000
"""Recordings; fewer are done before the workers have started."""


def write_stores(workspace: Workspace, recordings: pd.DataFrame, plans: Collection[Plan], folder: Path) -> list[Shard]:
    stores = {name: front_end for plan in plans for name, front_end in plan.front_ends.items()}
    segmenter = (
        workspace.segmenter if any(plan.needs_segmenter or plan.recipe.auxiliary_target for plan in plans) else None
    )
    shards = plan_shards(recordings, workspace.root, folder, stores, segmenter, code_digest("features.shards"))
    missing = sorted((shard for shard in shards if shard.missing()), key=lambda shard: -len(shard.ids))
    count = sum(len(shard.ids) for shard in missing)
    log.info("Featurizing %d of %d recordings; the shards of the others are current.", count, len(recordings))
    run_jobs("featurize", featurize_shard, missing, parallel=count >= _WORTH_PROCESSES)
    prune(folder, shards)
    return shards


def run(workspace: Workspace, params: Params) -> None:
    manifest, plans = read_manifest(workspace.manifest), params.plans()
    rows = {task: task_rows(manifest, task) for task in sorted({plan.task for plan in plans.values()})}
    for task, own in rows.items():
        for split in ("train", "val", "test"):
            require_both_classes(own[own["split"] == split], task, split)
    shards = write_stores(workspace, manifest, plans.values(), workspace.features)
    content, inputs = cache(file_digest), {}
    for name, plan in plans.items():
        own = with_borrowed(plan, rows[plan.task], manifest)
        ids, stores = set(own["id"]), plan.stores_read
        files = [shard.files[store] for shard in shards if not ids.isdisjoint(shard.ids) for store in stores]
        recordings = own[["id", "corpus", "source", "group", "split", "label"]].to_numpy().tolist()
        inputs[name] = digest([recordings, list(map(content, files + [workspace.segmenter] * plan.needs_segmenter))])
    write_json(workspace.inputs, inputs)
