import json

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.common.text import suggest
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.flows.registry.tracking import training_run
from pcgflow.flows.workspace.fingerprints import training_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.training.borrowing import with_borrowed
from pcgflow.models.training.scores import write_scores
from pcgflow.models.training.trainer import TrainingContext, score_rows, train_model


def run(workspace: Workspace, params: Params, name: str) -> None:
    plans = params.plans()
    if name not in plans:
        raise PcgflowError(f"train.models has no {name}; {suggest(name, plans)}")
    plan = plans[name]
    manifest = read_manifest(workspace.manifest)
    rows = task_rows(manifest, plan.task)
    train, val, test = (rows[rows["split"] == split] for split in ("train", "val", "test"))
    inputs = json.loads(workspace.inputs.read_text())[name]
    key = digest([plan.model_dump(), inputs, training_digest(plan), params.train.precision])
    checkpoint = workspace.state / "checkpoints" / f"{name}.{key}"
    context = TrainingContext(
        workspace.features, workspace.segmenter, params.train.device, params.train.precision, checkpoint
    )
    folder = workspace.model(plan.task, plan.architecture)
    with training_run(workspace, plan) as tracked:
        model, val_scores = train_model(plan, with_borrowed(plan, train, manifest), val, context, tracked.log_check)
        scores = pd.concat([val_scores, score_rows(model, workspace.features, test)])
        model.save(folder)
        write_scores(workspace.scores(plan.task, plan.architecture), scores)
        tracked.log_result(folder, rows, scores)
    for finished in checkpoint.parent.glob(f"{name}.*"):
        finished.unlink(missing_ok=True)
