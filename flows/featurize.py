"""The stage `featurize`: the feature stores, and for each training one digest of all that it reads."""

import logging
from functools import partial
from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common import resources
from pcgflow.common.files import write_json
from pcgflow.common.processes import single_threaded
from pcgflow.corpora.manifest import read_manifest
from pcgflow.features.shards import Shard, featurize_shard, prune
from pcgflow.flows.index import check_restored_data
from pcgflow.flows.runtime.workers import Workers, on_worker, wait_for_all
from pcgflow.workspace.feature_functions import check_functions, with_functions
from pcgflow.workspace.fingerprints import check_custom_networks
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stores import check_trainable, input_digests, shards_for

log = logging.getLogger(__name__)

_BYTES_A_WORKER = 7e8


@flow(name="pcgflow-featurize", flow_run_name="featurize", persist_result=False)
def featurize(workspace: Workspace) -> None:
    """Write the missing shards and data/inputs.json. What would stop a training is named here, before any starts."""
    params = load_params(workspace.params)
    check_restored_data(workspace)
    check_trainable(workspace, params)
    plans = [with_functions(workspace, plan) for plan in params.plans().values()]
    check_custom_networks(workspace, plans)
    shards = shards_for(workspace, read_manifest(workspace.manifest), plans, workspace.features)
    write_stores(workspace.features, shards)
    for plan in plans:
        check_functions(plan)
    write_json(workspace.inputs, input_digests(workspace, params, shards))


@task(task_run_name="{shard.name}", cache_policy=NO_CACHE)
def write_shard(shard: Shard) -> None:
    """Write the files that a shard lacks."""
    on_worker(partial(single_threaded, featurize_shard, shard))


def write_stores(folder: Path, shards: list[Shard]) -> None:
    """Map `write_shard` over the shards that lack a file, the largest first, and delete the folder's other files."""
    missing = sorted((shard for shard in shards if shard.missing()), key=lambda shard: -len(shard.ids))
    count, total = (sum(len(shard.ids) for shard in some) for some in (missing, shards))
    log.info("Featurizing %d of %d recordings; the shards of the others are current.", count, total)
    with Workers(min(len(missing), resources.room_for(_BYTES_A_WORKER))) as workers:
        wait_for_all("featurizing", workers.map(write_shard, {"shard": missing}))
    prune(folder, shards)
