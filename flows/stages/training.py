"""One training of the pipeline, which any process that sees the workspace can do."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from filelock import FileLock

from pcgflow.common.files import remove, replacing, write_json
from pcgflow.common.hashing import digest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.protocols.candidate import train_candidate
from pcgflow.evaluation.roles import Roles, assign_roles
from pcgflow.flows.workspace.fingerprints import plan_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.architectures.network import Network
from pcgflow.models.params import Plan
from pcgflow.models.training.device import device_name
from pcgflow.models.training.loop import Check
from pcgflow.models.training.scores import write_scores
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext


@dataclass(frozen=True)
class Training:
    """The entry `name` of `train.models`. Its result waits beside its checkpoint until its stage takes it."""

    workspace: Workspace
    params: Params
    name: str

    @cached_property
    def plan(self) -> Plan:
        """What is trained."""
        choice = self.params.train.models[self.name]
        return self.params.plan(choice.task, choice.architecture)

    @cached_property
    def _checkpoint(self) -> Path:
        """Named for all that the result depends on."""
        train = self.params.train
        inputs = json.loads(self.workspace.inputs.read_bytes())[self.name]
        key = digest([plan_digest(self.workspace, self.plan), inputs, train.precision, train.threads])
        if self.workspace.root != self.workspace.home:  # Experiments that run at once share nothing.
            return self.workspace.state / "checkpoints" / f"{self.workspace.tag}.{self.name}.{key}"
        return self.workspace.state / "checkpoints" / f"{self.name}.{key}"

    @property
    def result(self) -> Path:
        """The folder with `model/`, `scores.parquet` and `facts.json`. It exists only when they are whole."""
        return Path(f"{self._checkpoint}.result")

    @cached_property
    def _manifest(self) -> pd.DataFrame:
        return read_manifest(self.workspace.manifest)

    @cached_property
    def roles(self) -> Roles:
        """What each recording is used for."""
        return assign_roles(self._manifest, self.plan.task, self.params.evaluate)

    def run(self, on_check: Callable[[Check], None] | None = None) -> None:
        """Write the result unless it exists, going on from the checkpoint if there is one."""
        self._checkpoint.parent.mkdir(exist_ok=True)
        with FileLock(f"{self._checkpoint}.lock"):  # A cluster's worker may still be at it, for a run that was stopped.
            if not self.result.exists():
                self._train(on_check)

    def _train(self, on_check: Callable[[Check], None] | None) -> None:
        workspace, train = self.workspace, self.params.train
        started = time.monotonic()
        start = find_start(self.plan, workspace.home, self._manifest)
        context = TrainingContext(
            workspace.features,
            workspace.segmenter,
            train.device,
            train.precision,
            self._checkpoint,
            start,
            code=workspace.root,
        )
        model, scores = train_candidate(self.plan, self.roles, context, on_check)
        assert isinstance(model.network, Network)
        device = device_name(next(model.network.parameters(), model.network).device)
        with replacing(self.result) as draft:
            model.save(draft / "model")
            write_scores(draft / "scores.parquet", scores)
            write_json(draft / "facts.json", {"device": device, "seconds": round(time.monotonic() - started, 1)})

    def remove_leftovers(self) -> None:
        """Delete its result and checkpoints, and outside an experiment also those of the entry's earlier recipes."""
        is_experiment = self.workspace.root != self.workspace.home
        for path in self._checkpoint.parent.glob(f"{self._checkpoint.name}*" if is_experiment else f"{self.name}.*"):
            remove(path)
