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

import pandas as pd
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag

from pcgflow.evaluation.leaderboard import decide
from pcgflow.evaluation.metrics import metrics
from pcgflow.flows.registry.store import open_store
from pcgflow.flows.workspace.fingerprints import training_digest
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import model_digest, read_card
from pcgflow.models.params import Plan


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
    return {
        "task": plan.task,
        "architecture": plan.architecture,
        "budget": plan.budget_name,
        "code_digest": training_digest(plan),
        "git_commit": _git_commit(workspace.home),
        "pcgflow_version": importlib.metadata.version("pcgflow"),
    }


def model_tags(folder: Path) -> dict[str, str]:
    card = read_card(folder)
    return {
        "model_digest": model_digest(folder),
        "data_digest": card.data_digest,
        "corpora": ", ".join(card.corpora),
        "simulated": str(card.simulated).lower(),
    }


@dataclass(frozen=True)
class TrainingRun:
    client: MlflowClient
    run_id: str

    def log_metrics(self, values: Mapping[str, float], step: int = 0) -> None:
        now = round(time.time() * 1000)
        self.client.log_batch(self.run_id, [Metric(name, value, now, step) for name, value in values.items()])

    def log_check(self, check: Mapping[str, float]) -> None:
        self.log_metrics({name: check[name] for name in ("train_loss", "val_loss")}, int(check["examples"]))

    def log_result(self, folder: Path, rows: pd.DataFrame, scores: pd.DataFrame) -> None:
        card = read_card(folder)
        figures = {
            f"{split}_{name}": value
            for split, part in decide(rows, scores, card.threshold).groupby("split")
            for name, value in metrics(part).items()
        }
        self.log_metrics({**figures, "threshold": card.threshold, "examples_seen": card.examples_seen})
        self.client.log_batch(self.run_id, tags=[RunTag(*tag) for tag in model_tags(folder).items()])
        profile = {f"{corpus}/{split}": len(part) for (corpus, split), part in rows.groupby(["corpus", "split"])}
        source = json.dumps({"uri": "data/recordings.parquet"})
        data = Dataset(f"recordings-{card.plan.task}", card.data_digest, "local", source, profile=json.dumps(profile))
        self.client.log_inputs(self.run_id, [DatasetInput(data, [InputTag("mlflow.data.context", "training")])])


@contextmanager
def training_run(workspace: Workspace, plan: Plan) -> Iterator[TrainingRun]:
    client, experiment = open_store(workspace)
    run = client.create_run(experiment, tags=plan_tags(workspace, plan), run_name=f"{plan.task}-{plan.architecture}")
    run_id, status = run.info.run_id, "FAILED"
    try:
        client.log_batch(run_id, params=[Param(*pair) for pair in _flat(plan.model_dump())])
        yield TrainingRun(client, run_id)
        status = "FINISHED"
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        client.set_terminated(run_id, status)
