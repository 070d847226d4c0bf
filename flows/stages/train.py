import json

import pandas as pd

from pcgflow.corpora.errors import PcgflowError
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.storage import digest
from pcgflow.corpora.text import suggest
from pcgflow.flows.fingerprints import training_digest
from pcgflow.flows.params import Params
from pcgflow.flows.tracking import training_run
from pcgflow.flows.workspace import Workspace
from pcgflow.models.borrowing import with_borrowed
from pcgflow.models.scores import write_scores
from pcgflow.models.training import Setting, score_rows, train_model


def run(workspace: Workspace, params: Params, name: str) -> None:
    plans = params.plans()
    if name not in plans:
        raise PcgflowError(f"train.models has no {name}; {suggest(name, plans)}")
    plan = plans[name]
    manifest = read_manifest(workspace.manifest)
    rows = task_rows(manifest, plan.task)
    train, val, test = (rows[rows["split"] == split] for split in ("train", "val", "test"))
    inputs = json.loads(workspace.inputs.read_text())[name]
    key = digest([plan.model_dump(), inputs, training_digest(plan.architecture), params.train.precision])
    checkpoint = workspace.state / "checkpoints" / f"{name}.{key}"
    setting = Setting(workspace.features, workspace.segmenter, params.train.device, params.train.precision, checkpoint)
    folder = workspace.model(plan.task, plan.architecture)
    with training_run(workspace, plan) as tracked:
        model, val_scores = train_model(plan, with_borrowed(plan, train, manifest), val, setting, tracked.log_check)
        scores = pd.concat([val_scores, score_rows(model, workspace.features, test)])
        model.save(folder)
        write_scores(workspace.scores(plan.task, plan.architecture), scores)
        tracked.log_result(folder, rows, scores)
    for finished in checkpoint.parent.glob(f"{name}.*"):
        finished.unlink(missing_ok=True)
