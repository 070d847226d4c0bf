"""Rebuilding the weights that ship in the package. Import this inside `prefect_api`."""

import logging
import shutil
from pathlib import Path

import pandas as pd
from prefect import flow

from pcgflow.common.files import replacing, write_json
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
from pcgflow.models.training.augmentation.recorded_sounds import VOICE, Sounds, read_sounds
from pcgflow.models.training.murmur_terms import described_murmurs, fit_murmur_terms
from pcgflow.models.training.screening.segmenter import fit_segmenter, segmenter_plan, train_statenet
from pcgflow.models.training.screening.voices import write_voices
from pcgflow.models.training.trainer import TrainingContext

log = logging.getLogger(__name__)

_SEGMENTER_EXAMPLES = 600_000


@flow(name="pcgflow-rebuild-weights", persist_result=False)
def rebuild(folder: Path, target: Path, sounds: Path | None, examples: int | None) -> None:
    """Train in the workspace `folder`, and write the classifiers and `segmenters/` into `target`.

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
        recorded = _recorded_sounds(sounds, built / ".voices")
        if not network.exists():
            _train_network(workspace, params, manifest, recorded, examples or _SEGMENTER_EXAMPLES).save(network)
        shutil.copy(workspace.segmenter, built / "segmenters/springer.json")

        plans = {task: with_examples(params.plan(task, "pcgnet"), examples) for task in BUILT_IN}
        features = workspace.state / "features"
        write_stores(workspace, manifest, plans.values(), features, network)
        for task, plan in plans.items():
            if not (built / task).exists():
                context = TrainingContext(features, network, checkpoint=built / f".{task}", sounds=recorded["train"])
                train_candidate(plan, assign_roles(manifest, task, params.evaluate), context)[0].save(built / task)
        segmenter = load_segmenter(network)
        assert isinstance(segmenter, NetworkSegmenter)
        if len(murmurs := described_murmurs(manifest, workspace.root, segmenter)):
            write_json(built / "murmur_terms/regressions.json", fit_murmur_terms(murmurs))
        else:
            log.warning("Without CirCor, the regressions that describe a murmur are not rebuilt.")
    shutil.copytree(built, target, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)


def _recorded_sounds(folder: Path | None, voices: Path) -> dict[str, Sounds]:
    """Those of `train` and `val`. The voices are spoken into `voices`, unless they are there."""
    if folder is None:
        log.warning("Without --sounds, the networks learn only from generated sounds what is no heart.")
        return {"train": {}, "val": {}}
    if not voices.exists():
        with replacing(voices) as draft:
            write_voices(draft)
    train = read_sounds(folder, "train")
    train[VOICE] = train.get(VOICE, []) + read_sounds(voices, "train")[VOICE]
    return {"train": train, "val": read_sounds(folder, "val")}


def _train_network(
    workspace: Workspace, params: Params, manifest: pd.DataFrame, sounds: dict[str, Sounds], examples: int
) -> NetworkSegmenter:
    states = {}
    for corpus in params.corpora.use:
        states.update(read_states(workspace.raw(corpus)))
    _, front_end = params.plan("murmur", "pcgnet").stores[0]
    checkpoint = workspace.root / "built/.segmenter"
    plan = segmenter_plan(front_end, examples)
    statenet = train_statenet(manifest, states, workspace.root, sounds, plan, checkpoint)
    return fit_segmenter(statenet, plan, manifest, states, workspace.root, sounds)
