"""The stage `train`: one entry of `train.models`.

DVC runs one stage at a time. So where trainings can run side by side, the first of these stages also does all the
others that DVC is going to run, and their own stages only take the results.
"""

import json
import os
import shutil
from dataclasses import replace
from functools import partial

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.text import suggest
from pcgflow.flows.registry.tracking import training_run
from pcgflow.flows.runtime.dvc import CALLING_DVC_VARIABLE, stages_to_run
from pcgflow.flows.runtime.workers.jobs import cluster_address
from pcgflow.flows.runtime.workers.trainings import local_jobs, run_trainings, with_chosen_device
from pcgflow.flows.stages.training import Training
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import read_card
from pcgflow.models.training.device import with_resources

_PREFIX = "train@"
_FLAGS_THAT_RERUN = ("-f", "--force", "--no-run-cache")


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Train the model `name`, going on from its checkpoint if there is one, and write it and its scores."""
    if name not in params.train.models:
        raise PcgflowError(f"train.models has no {name}; {suggest(name, params.train.models)}")
    training = Training(workspace, params, name)
    if not training.result.exists():
        _train_side_by_side(training)
    plan, result = training.plan, training.result
    folder, scores = workspace.model(plan.task, plan.architecture), workspace.scores(plan.task, plan.architecture)
    with training_run(workspace, plan) as tracked:
        if result.exists():
            for check in read_card(result / "model").history:
                tracked.log_check(check)
        else:
            with_resources(partial(training.run, tracked.log_check), params.train.device, params.train.threads)
        with replacing(folder) as draft:
            shutil.copytree(result / "model", draft)
        with replacing(scores) as draft:
            shutil.copyfile(result / "scores.parquet", draft)
        tracked.log_machine(**json.loads((result / "facts.json").read_bytes()))
        tracked.log_model(folder)
        tracked.log_scores(workspace, folder, training.roles)
    training.remove_leftovers()


def _train_side_by_side(first: Training) -> None:
    """Do nothing if there is no cluster, and this machine is no faster that way."""
    workspace, params = first.workspace, with_chosen_device(first.params)
    first = replace(first, params=params)
    command = _dvc_command()
    others = [Training(workspace, params, name) for name in _asked_for(command, params) if name != first.name]

    def jobs_for(trainings: list[Training]) -> int:
        return local_jobs([training.plan for training in trainings], params.train)

    if not cluster_address() and jobs_for([first, *others]) < 2:
        return
    flags = [word for word in command if word in _FLAGS_THAT_RERUN]
    outdated = stages_to_run(workspace, *flags, *(_PREFIX + other.name for other in others)) if others else []
    waiting = [first, *(other for other in others if _PREFIX + other.name in outdated and not other.result.exists())]
    jobs = 1 if cluster_address() else jobs_for(waiting)
    if cluster_address() or jobs > 1:
        run_trainings({training.name: training.run for training in waiting}, params.train, jobs)


def _dvc_command() -> list[str]:
    dvc = processes.find(os.environ.get(CALLING_DVC_VARIABLE, ""))
    return dvc.cmdline() if dvc else []


def _asked_for(command: list[str], params: Params) -> list[str]:
    """The entries that DVC's command covers: all, unless it names some. Outside DVC there are none."""
    named = [word.partition(_PREFIX)[2] for word in command if _PREFIX in word]
    if command and not named:
        return list(params.train.models)
    return [name for name in params.train.models if name in named]
