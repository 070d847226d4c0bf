"""Rebuilding the weights that ship in the package."""

import shutil
from pathlib import Path

from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.tasks import TASKS
from pcgflow.flows.runtime.dvc import dvc_repro
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.workspace.init import change_params, copy_template, create_workspace
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.shipped import SCREENING
from pcgflow.models.training.screening import train_screening
from pcgflow.models.training.trainer import TrainingContext

CORPORA = ["physionet2016", "circor"]


def rebuild(folder: Path, target: Path, circor: Path | None) -> None:
    """Train in a workspace at `folder`, where an interrupted call goes on, and copy the models to `target`."""
    if not (folder / "dvc.yaml").exists():
        create_workspace(folder, demo=False)
    copy_template(folder)
    with change_params(folder) as content:
        content["corpora"]["use"][:] = CORPORA
        content["corpora"]["circor"]["path"] = str(circor.resolve()) if circor else None
        content["train"]["budget"] = "paper"
        content["train"]["models"] = {f"{task}-pcgnet": {"task": task, "architecture": "pcgnet"} for task in TASKS}
    workspace = Workspace.at(folder)
    with exclusive(workspace):
        dvc_repro(workspace, "weights", "evaluate")
    for task in TASKS:
        shutil.copytree(workspace.model(task, "pcgnet"), target / task, dirs_exist_ok=True)
    plan = load_params(workspace.params).plan("murmur", "pcgnet", "cpu").model_copy(update={"task": "heartbeat"})
    context = TrainingContext(workspace.state / SCREENING, workspace.segmenter)
    train_screening(plan, read_manifest(workspace.manifest), workspace.root, context).save(target / SCREENING)
