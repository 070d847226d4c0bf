"""The stage `train`: one entry of `train.models`.

DVC runs one stage at a time. So where trainings can run side by side, the first of these stages also does all the
others that DVC is going to run, and their own stages only take the results.
"""

import json
from contextlib import suppress
from dataclasses import replace
from typing import cast
from uuid import UUID

from prefect import flow, task
from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.trainings import map_trainings, on_device, repeating, runs_side_by_side, with_chosen_device
from pcgflow.models.params import Plan
from pcgflow.registry.tracking import flat_params, model_run, training_run
from pcgflow.workspace.dvc import stages_to_run
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache
from pcgflow.workspace.training import Training, TrainingFold


@flow(name="pcgflow-train", flow_run_name="train@{plan.name}", persist_result=False)
def train(workspace: Workspace, plan: Plan) -> None:
    """Train a model, going on from its checkpoint if there is one, and write it and its scores."""
    params = load_params(workspace.params)
    training = Training(workspace, plan, params.train, params.evaluate, prediction_cache(workspace))
    if not training.result.exists():
        trainings = list_trainings(training, list(params.plans().values()))
        screen_recordings(trainings)
        folds = [TrainingFold(each, number) for each in trainings for number in each.roles.fold_numbers]
        with suppress(PcgflowError):  # A fold that failed is tried again by its model's task, which names the cause.
            map_trainings(train_fold, folds, params.train)
        map_trainings(train_model, trainings, params.train)
    take_result(training)


@task(cache_policy=NO_CACHE)
def list_trainings(first: Training, plans: list[Plan]) -> list[Training]:
    """Return this stage's training, and if they can run beside it also the others that DVC is going to ask for."""
    first = replace(first, settings=with_chosen_device(first.settings))
    others = {f"train@{plan.name}": replace(first, plan=plan) for plan in plans if plan.name != first.name}
    outdated = stages_to_run(first.workspace, others) if runs_side_by_side(plans, first.settings) else []
    trainings = [first, *(others[stage] for stage in outdated if not others[stage].result.exists())]
    return trainings if runs_side_by_side([each.plan for each in trainings], first.settings) else [first]


@task(cache_policy=NO_CACHE)
def screen_recordings(trainings: list[Training]) -> None:
    """Find the usable stretches of the recordings that will be scored, once for all trainings."""
    for training in trainings:
        training.screenings.of(training.roles.judged)


@task(task_run_name="{fold.name}", cache_policy=NO_CACHE)
def train_fold(fold: TrainingFold) -> None:
    """Train without one fold of the own people, and score them."""
    on_device(fold.training.settings, fold.training.run_fold, fold.number)


@task(task_run_name="{training.name}", cache_policy=NO_CACHE)
def train_model(training: Training) -> None:
    """Train on all that is not held out. Prefect shows the parameters and the progress, and MLflow the curve."""
    plan, logged = training.plan, set()
    parameters = [{"parameter": name, "value": value} for name, value in flat_params(plan.model_dump())]
    create_table_artifact(parameters, description=f"The parameters of {training.name}.")
    progress = cast(UUID, create_progress_artifact(0.0, description=f"The training of {training.name}."))
    with training_run(training.workspace, plan) as tracked:

        def report() -> None:
            for examples, check in training.curve.values.items():
                if examples not in logged:
                    logged.add(examples)
                    tracked.log_check(check)
                    update_progress_artifact(progress, 100 * len(logged) / plan.budget.check_count)

        with repeating(report):
            on_device(training.settings, training.run)
        tracked.log_machine(**json.loads((training.result / "facts.json").read_bytes()))
        tracked.log_model(training.result / "model")
    update_progress_artifact(progress, 100.0)


@task(cache_policy=NO_CACHE)
def take_result(training: Training) -> None:
    """Write the stage's outputs, and give the model's run in MLflow its scores."""
    training.write_outputs()
    model_run(training.workspace, training.result / "model", training.roles)
    training.remove_leftovers()
