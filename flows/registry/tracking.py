"""A training's parameters, curves, metrics and lineage in MLflow."""

import importlib.metadata
import json
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag

from pcgflow.evaluation.answers import stored_answers
from pcgflow.evaluation.metrics import metrics
from pcgflow.evaluation.roles import Roles
from pcgflow.flows.registry.store import open_store
from pcgflow.flows.workspace.fingerprints import training_digest
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import model_digest, read_card
from pcgflow.models.params import Plan
from pcgflow.models.training.scores import read_scores


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value)


def _git_commit(folder: Path) -> str:
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    with suppress(OSError, subprocess.CalledProcessError):
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.strip()
    return "none"


def plan_tags(workspace: Workspace, plan: Plan) -> dict[str, str]:
    """Return the tags that say what is trained, and with which code."""
    return {
        "task": plan.task,
        "architecture": plan.architecture,
        "budget": plan.budget_name,
        "code_digest": training_digest(plan),
        "git_commit": _git_commit(workspace.home),
        "pcgflow_version": importlib.metadata.version("pcgflow"),
    }


def model_tags(folder: Path) -> dict[str, str]:
    """Return the tags that identify a saved model and its data."""
    card = read_card(folder)
    return {
        "model_digest": model_digest(folder),
        "data_digest": card.data_digest,
        "corpora": ", ".join(card.corpora),
        "simulated": str(card.simulated).lower(),
    }


@dataclass(frozen=True)
class TrainingRun:
    """An open MLflow run."""

    client: MlflowClient
    run_id: str

    def log_metrics(self, values: Mapping[str, float], step: int = 0) -> None:
        """Log several metrics at one step."""
        now = round(time.time() * 1000)
        self.client.log_batch(self.run_id, [Metric(name, value, now, step) for name, value in values.items()])

    def log_check(self, check: Mapping[str, float]) -> None:
        """Log one point of the training curve."""
        self.log_metrics({name: check[name] for name in ("train_loss", "val_loss")}, int(check["examples"]))

    def log_model(self, folder: Path) -> None:
        """Log which saved model the run made."""
        card = read_card(folder)
        self.log_metrics({"threshold": card.threshold, "examples_seen": card.examples_seen})
        self.client.log_batch(self.run_id, tags=[RunTag(*tag) for tag in model_tags(folder).items()])

    def log_figures(self, folder: Path, scores: Path, roles: Roles) -> None:
        """Log the data, and the bare model's metrics per split: `val_macc`, `unheard_test_auroc` and so on."""
        answers = stored_answers(folder, read_scores(scores), roles.judged)
        for (is_unheard, split), part in answers.groupby([answers["scope"] == "unheard", "split"]):
            prefix = f"unheard_{split}" if is_unheard else split
            self.log_metrics({f"{prefix}_{name}": value for name, value in metrics(part).items()})
        profile = {f"{corpus}/{split}": len(part) for (corpus, split), part in roles.rows.groupby(["corpus", "split"])}
        source = json.dumps({"uri": "data/recordings.parquet"})
        data_digest = read_card(folder).data_digest
        data = Dataset(f"recordings-{roles.task}", data_digest, "local", source, profile=json.dumps(profile))
        self.client.log_inputs(self.run_id, [DatasetInput(data, [InputTag("mlflow.data.context", "training")])])


@contextmanager
def training_run(workspace: Workspace, plan: Plan) -> Iterator[TrainingRun]:
    """Yield a new run, which ends as finished, failed or killed with the context."""
    client, experiment = open_store(workspace)
    run = client.create_run(experiment, tags=plan_tags(workspace, plan), run_name=f"{plan.task}-{plan.architecture}")
    run_id = run.info.run_id
    status = "FAILED"
    try:
        client.log_batch(run_id, params=[Param(*pair) for pair in _flat(plan.model_dump())])
        yield TrainingRun(client, run_id)
        status = "FINISHED"
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        client.set_terminated(run_id, status)
