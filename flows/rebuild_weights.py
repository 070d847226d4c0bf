"""Rebuilding the weights that ship in the package."""

import logging
import shutil
from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.files import write_json
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.raw import read_states
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.roles import assign_roles
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.flows.featurize import write_stores
from pcgflow.flows.runtime.subflows import run_stages
from pcgflow.models.params import Plan
from pcgflow.models.training.candidate import train_candidate
from pcgflow.models.training.murmur_terms import described_murmurs, fit_murmur_terms
from pcgflow.models.training.screening.segmenter import fit_segmenter, segmenter_plan, train_statenet
from pcgflow.models.training.screening.voices import training_sounds
from pcgflow.models.training.trainer import TrainingContext
from pcgflow.workspace.locks import exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stores import shards_for

log = logging.getLogger(__name__)

_SEGMENTER_EXAMPLES = 600_000
_NETWORK = "segmenters/network.json"


@flow(name="pcgflow-rebuild-weights", persist_result=False)
def rebuild(workspace: Workspace, target: Path, sounds: Path | None, examples: int | None) -> None:
    """Train in a workspace, and write the classifiers and `segmenters/` into `target`.

    `sounds` holds recordings without a heart, and `examples` replaces each network's budget. What is finished
    stays in the workspace's `built/`, and an interrupted call goes on from there.
    """
    params, built, features = load_params(workspace.params), workspace.root / "built", workspace.state / "features"
    plans = [params.plan(name, "pcgnet").with_examples(examples) for name in BUILT_IN]
    with exclusive(workspace):
        run_stages(workspace, "segment")
        if not (built / _NETWORK).exists():
            train_segmenter(workspace, built, sounds, examples or _SEGMENTER_EXAMPLES)
        shutil.copy(workspace.segmenter, built / "segmenters/springer.json")
        write_stores(
            features, shards_for(workspace, read_manifest(workspace.manifest), plans, features, built / _NETWORK)
        )
        for plan in plans:
            if not (built / plan.task).exists():
                train_classifier(workspace, built, plan, features, sounds)
        fit_murmur_descriptions(workspace, built)
    shutil.copytree(built, target, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)


@task(cache_policy=NO_CACHE)
def train_segmenter(workspace: Workspace, built: Path, sounds: Path | None, examples: int) -> None:
    """Train the network that segments and screens, and then its judge."""
    params, manifest = load_params(workspace.params), read_manifest(workspace.manifest)
    states = {
        name: spans for corpus in params.corpora.use for name, spans in read_states(workspace.raw(corpus)).items()
    }
    _, front_end = params.plan("murmur", "pcgnet").stores[0]
    plan, recorded = segmenter_plan(front_end, examples), training_sounds(sounds, built / ".voices")
    statenet = train_statenet(manifest, states, workspace.root, recorded, plan, built / ".segmenter")
    fit_segmenter(statenet, plan, manifest, states, workspace.root, recorded).save(built / _NETWORK)


@task(task_run_name="{plan.name}", cache_policy=NO_CACHE)
def train_classifier(workspace: Workspace, built: Path, plan: Plan, features: Path, sounds: Path | None) -> None:
    """Train a task's model, and fit its threshold behind the new screening."""
    roles = assign_roles(read_manifest(workspace.manifest), plan.task, load_params(workspace.params).evaluate)
    context = TrainingContext(
        features,
        built / _NETWORK,
        checkpoint=built / f".{plan.task}",
        sounds=training_sounds(sounds, built / ".voices")["train"],
        root=workspace.root,
        screen=ScreeningCache(workspace.root, built / ".screenings", _network(built)).added_to,
    )
    train_candidate(plan, roles, context)[0].save(built / plan.task)


@task(cache_policy=NO_CACHE)
def fit_murmur_descriptions(workspace: Workspace, built: Path) -> None:
    """Fit the regressions that give a murmur's timing, pitch and grade in clinicians' words."""
    if len(murmurs := described_murmurs(read_manifest(workspace.manifest), workspace.root, _network(built))):
        write_json(built / "murmur_terms/regressions.json", fit_murmur_terms(murmurs))
    else:
        log.warning("Without CirCor, the regressions that describe a murmur are not rebuilt.")


def _network(built: Path) -> NetworkSegmenter:
    segmenter = load_segmenter(built / _NETWORK)
    assert isinstance(segmenter, NetworkSegmenter)
    return segmenter
