"""Rebuilding the weights that ship in the package. Import this inside `prefect_api`."""

import logging
import shutil
from pathlib import Path

import pandas as pd
from prefect import flow

from pcgflow.common.files import write_json
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.raw import read_states
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.protocols.candidate import train_candidate
from pcgflow.evaluation.roles import assign_roles
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.runtime.subflows import Stages
from pcgflow.flows.runtime.trials import with_examples
from pcgflow.flows.stages.featurize import write_stores
from pcgflow.flows.workspace.params import Params, load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.training.screening.quality import fit_screener
from pcgflow.models.training.screening.segmenter import train_segmenter
from pcgflow.models.training.trainer import TrainingContext

log = logging.getLogger(__name__)

_SEGMENTER_EXAMPLES = 480_000


@flow(name="pcgflow-rebuild-weights", persist_result=False)
def rebuild(folder: Path, target: Path, sounds: Path | None, examples: int | None) -> None:
    """Train in the workspace `folder`, and write the classifiers, `screening/` and `segmenters/` into `target`.

    `sounds` holds recordings without a heart, and `examples` replaces each network's budget. What is finished
    stays in `folder/built`, and an interrupted call goes on from there.
    """
    workspace = Workspace.at(folder)
    params = load_params(workspace.params)
    built = workspace.root / "built"
    with exclusive(workspace):
        Stages(workspace).repro("segment")
        manifest = read_manifest(workspace.manifest)
        network = built / "segmenters/network.json"
        if not network.exists():
            _train_network(workspace, params, manifest, sounds, examples or _SEGMENTER_EXAMPLES).save(network)
        shutil.copy(workspace.segmenter, built / "segmenters/springer.json")

        screening = built / "screening/screening.json"
        if not screening.exists():
            segmenter = load_segmenter(network)
            assert isinstance(segmenter, NetworkSegmenter)
            write_json(screening, fit_screener(segmenter, manifest, workspace.root).model_dump())

        plans = {task: with_examples(params.plan(task, "pcgnet"), examples) for task in BUILT_IN}
        features = workspace.state / "features"
        write_stores(workspace, manifest, plans.values(), features, network)
        for task, plan in plans.items():
            if not (built / task).exists():
                context = TrainingContext(features, network, checkpoint=built / f".{task}")
                train_candidate(plan, assign_roles(manifest, task, params.evaluate), context)[0].save(built / task)
    shutil.copytree(built, target, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)


def _train_network(
    workspace: Workspace, params: Params, manifest: pd.DataFrame, sounds: Path | None, examples: int
) -> NetworkSegmenter:
    if sounds is None:
        log.warning("Without --sounds, the screening learns only from generated sounds what is no heart.")
    states = {}
    for corpus in params.corpora.use:
        states.update(read_states(workspace.raw(corpus)))
    _, front_end = params.plan("murmur", "pcgnet").stores[0]
    checkpoint = workspace.root / "built/.segmenter"
    return train_segmenter(manifest, states, workspace.root, sounds, front_end, examples, checkpoint)
