"""The stage `train`: one entry of `train.models`."""

import json

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.common.text import suggest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.protocols.candidate import train_candidate
from pcgflow.evaluation.roles import assign_roles
from pcgflow.flows.registry.tracking import training_run
from pcgflow.flows.workspace.fingerprints import plan_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.training.scores import write_scores
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Train the model `name`, going on from its checkpoint if there is one, and write it and its scores."""
    plans = params.plans()
    if name not in plans:
        raise PcgflowError(f"train.models has no {name}; {suggest(name, plans)}")
    plan = plans[name]
    manifest = read_manifest(workspace.manifest)
    roles = assign_roles(manifest, params.train.models[name].task, params.evaluate)
    inputs = json.loads(workspace.inputs.read_text())[name]
    key = digest([plan_digest(workspace, plan), inputs, params.train.precision])
    checkpoints = workspace.state / "checkpoints"
    context = TrainingContext(
        workspace.features,
        workspace.segmenter,
        params.train.device,
        params.train.precision,
        checkpoints / f"{name}.{key}",
        find_start(plan, workspace.home, manifest),
    )
    folder = workspace.model(plan.task, plan.architecture)
    with training_run(workspace, plan) as tracked:
        model, scores = train_candidate(plan, roles, context, tracked.log_check)
        model.save(folder)
        write_scores(workspace.scores(plan.task, plan.architecture), scores)
        tracked.log_model(folder)
        tracked.log_figures(folder, workspace.scores(plan.task, plan.architecture), roles)
    for finished in checkpoints.glob(f"{name}.*"):
        finished.unlink(missing_ok=True)
