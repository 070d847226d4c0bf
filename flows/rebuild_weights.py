"""Rebuilding the weights that ship in the package."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import safetensors.numpy
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from pcgflow.common.files import write_bytes, write_json
from pcgflow.common.forked_map import forked_jobs
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.raw import read_states
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.roles import assign_roles
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.flows.featurize import write_stores
from pcgflow.flows.subflows import run_stages
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Plan
from pcgflow.models.training.augmentation.recorded_sounds import Sounds
from pcgflow.models.training.auxiliary import diagnosed_only, with_audible_labels
from pcgflow.models.training.candidate import train_candidate
from pcgflow.models.training.murmur_terms import described_murmurs, fit_murmur_terms
from pcgflow.models.training.screening.segmenter import fit_segmenter, segmenter_plan, train_statenet, with_screening
from pcgflow.models.training.screening.statenet import Statenet
from pcgflow.models.training.screening.voices import training_sounds
from pcgflow.models.training.trainer import TrainingContext, score_rows
from pcgflow.workspace.locks import exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stores import shards_for

log = logging.getLogger(__name__)

_SEGMENTER_EXAMPLES, _LABELLER_EXAMPLES = 600_000, 128_000
_NETWORK = "segmenters/network.json"
_STATENET, _BARE_SEGMENTER, _LABELLER = ".statenet.safetensors", ".bare_segmenter.json", ".labeller"


@flow(name="pcgflow-rebuild-weights", persist_result=False)
def rebuild(workspace: Workspace, target: Path, sounds: Path | None, examples: int | None) -> None:
    """Train in a workspace, and write the classifiers and `segmenters/` into `target`.

    `sounds` holds recordings without a heart, and `examples` replaces each network's budget. What is finished
    stays in the workspace's `built/`, and an interrupted call goes on from there. No network's training depends on the
    screening's judge or limits, so a change to those costs minutes.
    """
    params, built, features = load_params(workspace.params), workspace.root / "built", workspace.state / "features"
    plans = {name: params.plan(name, "pcgnet").with_examples(examples) for name in BUILT_IN}
    of_segmenter = segmenter_plan(plans["murmur"].stores[0][1], examples or _SEGMENTER_EXAMPLES)
    labeller = plans["murmur"].with_examples(examples or _LABELLER_EXAMPLES)
    with exclusive(workspace), threadpool_limits(1):  # The weights would depend on the number of threads.
        run_stages(workspace, "segment")
        manifest, recorded = read_manifest(workspace.manifest), training_sounds(sounds, built / ".voices")
        if not (built / _BARE_SEGMENTER).exists():
            train_segmenter(workspace, built, of_segmenter, recorded)
        write_stores(features, shards_for(workspace, manifest, plans.values(), features, built / _BARE_SEGMENTER))

        context = TrainingContext(features, built / _BARE_SEGMENTER, sounds=recorded["train"], root=workspace.root)
        build_missing({
            built / _NETWORK: partial(_fit_screening, workspace, built, of_segmenter, recorded["train"]),
            built / _LABELLER: partial(_train_classifier, workspace, labeller, manifest, context),
        })  # fmt: skip
        shutil.copy(workspace.segmenter, built / "segmenters/springer.json")
        manifests = {"abnormal": manifest, "murmur": label_audible_murmurs(built / _LABELLER, manifest, context)}

        screenings = ScreeningCache(workspace.root, built / ".screenings", _segmenter(built / _NETWORK))
        context = replace(context, screen=screenings.added_to)
        build_missing({
            built / name: partial(_train_classifier, workspace, plan, manifests[name], context)
            for name, plan in plans.items()
        })  # fmt: skip
        fit_murmur_descriptions(workspace, built)
    shutil.copytree(built, target, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)


@task(cache_policy=NO_CACHE)
def train_segmenter(workspace: Workspace, built: Path, plan: Plan, sounds: dict[str, Sounds]) -> None:
    """Train the network that segments and screens."""
    params, manifest = load_params(workspace.params), read_manifest(workspace.manifest)
    states = {
        name: spans for corpus in params.corpora.use for name, spans in read_states(workspace.raw(corpus)).items()
    }
    statenet = train_statenet(manifest, states, workspace.root, sounds, plan, built / ".segmenter.checkpoint")
    write_bytes(built / _STATENET, safetensors.numpy.save(statenet.arrays()))
    fit_segmenter(statenet, plan, manifest, states, workspace.root, sounds["val"]).save(built / _BARE_SEGMENTER)


@task(cache_policy=NO_CACHE)
def build_missing(builders: dict[Path, Callable[[Path], None]]) -> None:
    """Call the builder of each path that does not exist yet, side by side."""
    forked_jobs([partial(build, path) for path, build in builders.items() if not path.exists()])


def _fit_screening(workspace: Workspace, built: Path, plan: Plan, sounds: Sounds, file: Path) -> None:
    statenet, manifest = Statenet(plan.shapes), read_manifest(workspace.manifest)
    statenet.load_weights(safetensors.numpy.load_file(built / _STATENET))
    with_screening(_segmenter(built / _BARE_SEGMENTER), statenet, plan, manifest, workspace.root, sounds).save(file)


def _train_classifier(
    workspace: Workspace, plan: Plan, manifest: pd.DataFrame, context: TrainingContext, folder: Path
) -> None:
    roles = assign_roles(manifest, plan.task, load_params(workspace.params).evaluate)
    checkpoint = folder.with_name(f".{folder.name.removeprefix('.')}.checkpoint")
    train_candidate(plan, roles, replace(context, checkpoint=checkpoint))[0].save(folder)


@task(cache_policy=NO_CACHE)
def label_audible_murmurs(labeller: Path, manifest: pd.DataFrame, context: TrainingContext) -> pd.DataFrame:
    """Return the manifest with model-made murmur labels for PhysioNet's diagnoses, many of which are inaudible."""
    model, diagnosed = Model.load(labeller), diagnosed_only(manifest)
    if diagnosed.empty:
        return manifest
    is_audible = score_rows(model, context, diagnosed).set_index("id")["probability"] >= model.card.threshold
    log.info("A first model hears a murmur in %d of %d diagnosed recordings.", is_audible.sum(), len(is_audible))
    return with_audible_labels(manifest, is_audible)


@task(cache_policy=NO_CACHE)
def fit_murmur_descriptions(workspace: Workspace, built: Path) -> None:
    """Fit the regressions that give a murmur's timing, pitch and grade in clinicians' words."""
    murmurs = described_murmurs(read_manifest(workspace.manifest), workspace.root, _segmenter(built / _NETWORK))
    if len(murmurs):
        write_json(built / "murmur_terms/regressions.json", fit_murmur_terms(murmurs))
    else:
        log.warning("Without CirCor, the regressions that describe a murmur are not rebuilt.")


def _segmenter(file: Path) -> NetworkSegmenter:
    segmenter = load_segmenter(file)
    assert isinstance(segmenter, NetworkSegmenter)
    return segmenter
