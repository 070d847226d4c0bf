"""One training of the pipeline, which any process that sees the workspace can do."""

import json
import shutil
import time
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from pcgflow.common.csv_files import write_csv
from pcgflow.common.files import replacing, write_json
from pcgflow.common.hashing import digest
from pcgflow.common.memo import Memo
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.roles import Roles
from pcgflow.evaluation.board_file import TRIALS, publish_trials
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.models.architectures.network import Network
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.search_space import Setting
from pcgflow.models.training.candidate import score_fold, train_candidate
from pcgflow.models.training.device import device_name, with_resources
from pcgflow.models.training.loop import Check
from pcgflow.models.training.scores import write_scores
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext
from pcgflow.workspace.feature_functions import with_functions
from pcgflow.workspace.fingerprints import plan_digest, user_files
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import clips_folder
from pcgflow.workspace.stage_inputs import edit_stamp

_TRACKED = "tracked"


@dataclass(frozen=True)
class Training:
    """An entry of `train.models`. Its result waits beside its checkpoint until its stage takes it."""

    workspace: Workspace
    plan: Plan
    settings: TrainParams
    evaluate: EvaluateParams
    screenings: ScreeningCache
    roles_by_task: dict[str, Roles] = field(default_factory=dict)
    """Those that are known so far, which the copies for other plans share."""
    setting: Setting | None = None
    """That of one trial of the plan's search, and in the end that of the best."""
    trials: pd.DataFrame | None = None
    """The table of a finished search."""

    @property
    def name(self) -> str:
        """The task and the architecture."""
        return self.plan.name

    @cached_property
    def checkpoint(self) -> Path:
        """Named for all that the result depends on."""
        inputs = json.loads(self.workspace.inputs.read_bytes())[self.name]
        # A worker reads the user's files later. What it made of an edit must not be found when that is undone.
        edits = edit_stamp(user_files(self.workspace, self.plan))
        machine = [self.settings.precision, self.settings.threads]
        key = digest([plan_digest(self.workspace, self.plan), inputs, edits, machine])
        start = self.workspace.checkpoints(self.name)
        start.parent.mkdir(exist_ok=True)
        return Path(f"{start}.{key}")

    @property
    def trained_plan(self) -> Plan:
        """The plan with its `setting`."""
        return self.plan.with_setting(self.setting) if self.setting else self.plan

    @property
    def work(self) -> Path:
        """Where the trained plan keeps its weights and folds, so that the best trial's folds serve the model too."""
        return Path(f"{self.checkpoint}.{digest(self.setting)}") if self.setting else self.checkpoint

    @property
    def result(self) -> Path:
        """The folder with `model/`, `scores.parquet` and `facts.json`. It exists only when they are whole."""
        return Path(f"{self.checkpoint}.result")

    @property
    def facts(self) -> dict[str, Any]:
        """The `device` that the result was trained on, and the `seconds` since the training's last start."""
        return dict(json.loads((self.result / "facts.json").read_bytes()))

    @property
    def is_tracked(self) -> bool:
        """Whether there is a result, and MLflow has all of it."""
        return (self.result / _TRACKED).exists()

    def mark_tracked(self) -> None:
        """Record that MLflow has the result."""
        (self.result / _TRACKED).touch()

    @property
    def curve(self) -> Memo:
        """Its checks so far, by the examples seen. Another process follows it here."""
        return Memo(Path(f"{self.checkpoint}.curve"))

    @property
    def roles(self) -> Roles:
        """What each recording is used for."""
        if (task := self.plan.task) not in self.roles_by_task:
            self.roles_by_task[task] = assign_roles(read_manifest(self.workspace.manifest), task, self.evaluate)
        return self.roles_by_task[task]

    def context(self) -> TrainingContext:
        """Return where it finds its inputs, and what it runs on."""
        workspace = self.workspace
        return TrainingContext(
            workspace.features,
            workspace.segmenter,
            self.settings.device,
            self.settings.precision,
            self.work,
            find_start(self.plan, workspace.home, read_manifest(workspace.manifest)),
            root=workspace.root,
            screen=self.screenings.added_to,
            clips=clips_folder(workspace),
        )

    def run_fold(self, number: int) -> None:
        """Train without one fold of the own people and score them, unless that is done."""
        with FileLock(f"{self.checkpoint}.fold{number}.lock"):
            with_resources(partial(self._score_fold, number), self.settings.device, self.settings.threads)

    def _score_fold(self, number: int) -> None:
        score_fold(with_functions(self.workspace, self.trained_plan), self.roles, number, self.context())

    def run(self) -> None:
        """Write the result unless it exists, going on from the checkpoint if there is one."""
        with FileLock(f"{self.checkpoint}.lock"):  # A cluster's worker may still be at it, for a run that was stopped.
            if not self.result.exists():
                with_resources(self._train, self.settings.device, self.settings.threads)

    def _train(self) -> None:
        def keep(check: Check) -> None:
            self.curve.add({str(check["examples"]): check})

        started = time.monotonic()
        model, scores = train_candidate(
            with_functions(self.workspace, self.trained_plan), self.roles, self.context(), keep
        )
        assert isinstance(model.network, Network)
        device = device_name(next(model.network.parameters(), model.network).device)
        with replacing(self.result) as draft:
            model.save(draft / "model")
            if self.trials is not None:
                write_csv(draft / "model" / TRIALS, self.trials)
            write_scores(draft / "scores.parquet", scores)
            write_json(draft / "facts.json", {"device": device, "seconds": round(time.monotonic() - started, 1)})

    def write_outputs(self) -> None:
        """Copy the result to where dvc.yaml expects it."""
        with replacing(self.workspace.model(self.plan.task, self.plan.architecture)) as draft:
            shutil.copytree(self.result / "model", draft)
        with replacing(self.workspace.scores(self.plan.task, self.plan.architecture)) as draft:
            shutil.copyfile(self.result / "scores.parquet", draft)
        publish_trials(self.result / "model", self.workspace.reports, self.name)
