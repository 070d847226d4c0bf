"""Runs in MLflow: one for each run of the pipeline, and under it each training with its curves and lineage."""

import importlib.metadata
import json
import math
import os
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, file_digest
from pcgflow.evaluation.board_file import read_board
from pcgflow.evaluation.leaderboard import score_locked
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.roles import Roles, judging
from pcgflow.evaluation.seeds import seed_spread
from pcgflow.models.inference.card import model_digest, read_card
from pcgflow.models.params import Plan
from pcgflow.registry.store import open_store
from pcgflow.workspace.dvc import CALLER_VARIABLE
from pcgflow.workspace.environment import private_mlflow
from pcgflow.workspace.fingerprints import training_digest
from pcgflow.workspace.git import git
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache

WORKSPACE_TAG = "pcgflow_workspace"
PARENT_TAG = "mlflow.parentRunId"
_CALLER_TAG = "pcgflow_caller"
_KEY_TAG = "pcgflow_key"
ANONYMOUS_TAG = "pcgflow_anonymous"
"""Marks a run whose artifacts name no patient."""
_ABOUT_PEOPLE = re.compile(r"<!-- people -->.*?<!-- /people -->", re.DOTALL)
_ONE_PIPELINE_RUN = threading.Lock()
"""Trainings that start side by side must not each make one."""


def flat_params(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each value in nested parameters as text, after its dotted name."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from flat_params(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value)


def _git_commit(folder: Path) -> str:
    with suppress(OSError, PcgflowError):
        return git(folder, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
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
class Run:
    """An open MLflow run."""

    client: MlflowClient
    run_id: str

    def log_results(self, workspace: Workspace, decisions: str) -> None:
        """Keep the gate's decisions and the reports as artifacts."""
        self.client.log_text(self.run_id, f"{decisions}\n", "decision.txt")
        self.log_reports(workspace)

    def log_reports(self, workspace: Workspace) -> None:
        """Keep the leaderboard, the report and the locked test set's metrics. What names people stays in DVC."""
        if workspace.leaderboard.exists():
            self.client.log_artifact(self.run_id, str(workspace.leaderboard))
        for task, rows in read_board(workspace.leaderboard).items():  # The shipped model has no run of a training.
            for name, row in rows.items():
                if locked := {key: value for key, value in row.items() if key.startswith("locked_") and value}:
                    self.log_metrics({f"{task}/{name}/{key}": float(value) for key, value in locked.items()})
        if (report := workspace.reports / "report.html").exists():
            self.client.log_text(self.run_id, _ABOUT_PEOPLE.sub("", report.read_text(encoding="utf-8")), report.name)

    def log_metrics(self, values: Mapping[str, float], step: int = 0) -> None:
        """Log several metrics at one step."""
        now = round(time.time() * 1000)
        self.client.log_batch(self.run_id, [Metric(name, value, now, step) for name, value in values.items()])

    def log_check(self, check: Mapping[str, float]) -> None:
        """Log one point of the training curve. A server that is away loses the point, and not the training."""
        with suppress(MlflowException):
            self.log_metrics({name: check[name] for name in ("train_loss", "val_loss")}, int(check["examples"]))

    def log_trial(self, state: str, val_auroc: float | None, seconds: float) -> None:
        """Log how a trial of a search ended."""
        self.client.set_tag(self.run_id, "trial_state", state)
        self.log_metrics({"training_seconds": seconds} | ({} if val_auroc is None else {"val_auroc": val_auroc}))

    def log_machine(self, device: str, seconds: float) -> None:
        """Log what the training ran on, and how long its last start took."""
        self.client.set_tag(self.run_id, "device", device)
        self.log_metrics({"training_seconds": seconds})

    def log_model(self, folder: Path) -> None:
        """Log which saved model the run made."""
        card = read_card(folder)
        self.log_metrics(
            {"threshold": card.threshold, "examples_seen": card.examples_seen, "seeds": card.plan.budget.members}
        )
        self.client.log_batch(self.run_id, tags=[RunTag(*tag) for tag in model_tags(folder).items()])

    def log_scores(self, workspace: Workspace, folder: Path, scores: Path, roles: Roles) -> None:
        """Log the data, and the leaderboard's metrics per split: `val_macc`, `unheard_test_auroc` and so on."""
        card = read_card(folder)
        predictions = model_predictions(folder, roles.judged, prediction_cache(workspace), scores=scores)
        is_external = predictions["scope"] == "unheard"
        parts = {"folds": predictions[predictions["split"] == "folds"]}
        for split in ("val", "test"):
            parts[split] = judging(predictions[~is_external], split)
            parts[f"unheard_{split}"] = judging(predictions[is_external], split)
        scored = {prefix: _with_seeds(part) for prefix, part in parts.items() if len(part)}
        self.log_metrics({f"{prefix}_{name}": value for prefix in scored for name, value in scored[prefix].items()})
        if locked := score_locked(predictions, roles, load_params(workspace.params).evaluate):
            self.log_metrics(locked)
        profile = {f"{corpus}/{split}": len(part) for (corpus, split), part in roles.rows.groupby(["corpus", "split"])}
        source = json.dumps({"uri": "data/recordings.parquet", "sha256": file_digest(workspace.manifest)})
        data = Dataset(f"recordings-{roles.task}", card.data_digest, "local", source, profile=json.dumps(profile))
        self.client.log_inputs(self.run_id, [DatasetInput(data, [InputTag("mlflow.data.context", "training")])])


def _with_seeds(predictions: pd.DataFrame) -> dict[str, float]:
    spread = seed_spread(predictions, lambda rows: score(rows)["auroc"])
    return score(predictions) | {name: value for name, value in spread.items() if not math.isnan(value)}


@contextmanager
def training_run(workspace: Workspace, plan: Plan) -> Iterator[Run]:
    """Yield a new run under that of the pipeline, if there is one."""
    with _ending(_create_for_plan(workspace, plan, plan.name, {}, current_pipeline_run(workspace))) as run:
        yield run


@contextmanager
def resumed_run(workspace: Workspace, plan: Plan, name: str, key: str, parent: Run | None = None) -> Iterator[Run]:
    """Yield the run of a search or a trial: the one that a stopped run left under this `key`, or else a new one."""
    client, experiment = open_store(workspace)
    key = digest([workspace.tag, key])
    if known := client.search_runs([experiment], f"tags.{_KEY_TAG} = '{key}'", max_results=1):
        run = Run(client, known[0].info.run_id)
        client.update_run(run.run_id, "RUNNING")
    else:
        run = _create_for_plan(workspace, plan, name, {_KEY_TAG: key}, parent or current_pipeline_run(workspace))
    with _ending(run):
        yield run


def _create_for_plan(workspace: Workspace, plan: Plan, name: str, tags: dict[str, str], parent: Run | None) -> Run:
    client, experiment = open_store(workspace)
    tags |= (
        plan_tags(workspace, plan) | {WORKSPACE_TAG: workspace.tag} | ({PARENT_TAG: parent.run_id} if parent else {})
    )
    run = _create(client, experiment, name, tags)
    client.log_batch(run.run_id, params=[Param(*pair) for pair in flat_params(plan.model_dump())])
    return run


def model_run(workspace: Workspace, folder: Path, roles: Roles | None) -> Run:
    """Return the run of a saved model, and with `roles` see that it has the scores of the workspace's training.

    A model that was trained elsewhere gets a new run: one that is shipped, adapted, or from `dvc pull`.
    """
    client, experiment = open_store(workspace)
    known = client.search_runs([experiment], f"tags.model_digest = '{model_digest(folder)}'", max_results=1)
    if known:
        run = Run(client, known[0].info.run_id)
    else:
        card = read_card(folder)
        with training_run(workspace, card.plan) as run:
            for check in card.history:
                run.log_check(check)
            run.log_model(folder)
    if roles and "test_recordings" not in client.get_run(run.run_id).data.metrics:
        plan = read_card(folder).plan
        run.log_scores(workspace, folder, workspace.scores(plan.task, plan.architecture), roles)
    return run


@contextmanager
def pipeline_run(workspace: Workspace, name: str, caller: str) -> Iterator[Run]:
    """Yield the run that the trainings of `caller` go under. It holds the workspace, so other open runs are dead."""
    client, experiment = open_store(workspace)
    query = f"tags.{WORKSPACE_TAG} = '{workspace.tag}' and attributes.status = 'RUNNING'"
    for left_open in client.search_runs([experiment], query):
        client.set_terminated(left_open.info.run_id, "KILLED")
    with _ending(_create(client, experiment, name, {WORKSPACE_TAG: workspace.tag, _CALLER_TAG: caller})) as run:
        yield run


def current_pipeline_run(workspace: Workspace) -> Run | None:
    """Return the run of the pipeline that this process works for. A bare `dvc repro` gets one when it first asks."""
    caller = os.environ.get(CALLER_VARIABLE)
    if caller is None:
        return None
    client, experiment = open_store(workspace)
    with _ONE_PIPELINE_RUN:
        known = client.search_runs([experiment], f"tags.{_CALLER_TAG} = '{caller}'", max_results=1)
        if known:
            return Run(client, known[0].info.run_id)
        # No process of ours lasts as long as DVC's, to end this run after it.
        tags = {WORKSPACE_TAG: workspace.tag, _CALLER_TAG: caller}
        with _ending(_create(client, experiment, f"dvc {workspace.run_name()}", tags)) as run:
            return run


def _create(client: MlflowClient, experiment: str, name: str, tags: dict[str, str]) -> Run:
    if of_dvc := os.environ.get("DVC_EXP_NAME"):
        name, tags = f"{name} ({of_dvc})", tags | {"dvc_experiment": of_dvc}
    try:
        return Run(
            client, client.create_run(experiment, tags=tags | {ANONYMOUS_TAG: "true"}, run_name=name).info.run_id
        )
    except MlflowException:
        stored = client.get_experiment(experiment)
        if stored.lifecycle_stage == "active":
            raise
        raise PcgflowError(
            f"MLflow's experiment {stored.name} is deleted; restore it, or name another in registry.experiment."
        ) from None


@contextmanager
def _ending(run: Run) -> Iterator[Run]:
    """The run ends as finished, failed or killed with the context."""
    try:
        yield run
    except BaseException as error:
        with suppress(MlflowException), private_mlflow():  # The cause matters more, and may be this one too.
            run.client.set_terminated(run.run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    run.client.set_terminated(run.run_id)
