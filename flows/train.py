"""The stage `train`: one entry of `train.models`.

DVC runs one stage at a time. So where trainings can run side by side, the first of these stages also does all the
others that DVC is going to run, and their own stages only take the results.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any, cast
from uuid import UUID

from prefect import flow, task, unmapped
from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed

from pcgflow.common.progress import AS_NOTE
from pcgflow.evaluation.model_predictions import analyse_recordings
from pcgflow.flows.devices import announcing, local_jobs, with_chosen_device
from pcgflow.flows.runtime.cluster import cluster_address
from pcgflow.flows.runtime.workers import Workers, on_worker, wait_for_all
from pcgflow.flows.training import Training
from pcgflow.models.params import Plan
from pcgflow.registry.tracking import Run, flat_params, training_run
from pcgflow.workspace.dvc_plan import stages_to_run
from pcgflow.workspace.events import Event, emit
from pcgflow.workspace.params import Params, load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache

log = logging.getLogger(__name__)

_REPORT_SECONDS = 2


@flow(name="pcgflow-train", flow_run_name="train@{plan.name}", persist_result=False)
def train(workspace: Workspace, plan: Plan) -> None:
    """Train a model, going on from its checkpoint if there is one, and write it and its scores."""
    params = load_params(workspace.params)
    training = Training(workspace, plan, params.train, params.evaluate, prediction_cache(workspace))
    if not training.is_tracked:
        trainings = list_trainings(training, params)
        screen_recordings(trainings)
        plain = [each for each in trainings if not each.plan.recipe.search]
        per_fold = [each for each in plain for _ in each.roles.fold_numbers]
        folds = [number for each in plain for number in each.roles.fold_numbers]
        jobs = local_jobs(_side_by_side([each.plan for each in per_fold + trainings]), params.train)
        with Workers(jobs, trainings[0].settings.device) as workers:
            searches = _start_searches([each for each in trainings if each.plan.recipe.search], workers)
            # A fold that fails is tried again by its model's task, which names the cause.
            workers.map(train_fold, {"training": per_fold, "number": folds}).wait()
            is_alone = len(trainings) == 1 and not cluster_address()  # It then shows its own progress.
            running: list[PrefectFuture[Any]] = [*workers.map(train_model, {"training": plain, "is_alone": is_alone})]
            for search in as_completed(searches):
                if search.state.is_completed():
                    search = workers.submit(train_model, {"training": search.result(), "is_alone": is_alone})
                running.append(search)
            wait_for_all("training", running)
    training.write_outputs()


def _side_by_side(plans: list[Plan]) -> list[Plan]:
    """Each plan as often as it can train at once."""
    return [plan for plan in plans for _ in range(plan.recipe.search.at_once if plan.recipe.search else 1)]


def _start_searches(trainings: list[Training], workers: Workers) -> list[PrefectFuture[Training]]:
    """Each waits for its trials in a thread of the flow, so that it takes no worker from them."""
    if not trainings:
        return []
    from pcgflow.flows.search import search_settings  # Most runs can do without importing Optuna.

    return list(search_settings.map(trainings, unmapped(workers)))


@task(cache_policy=NO_CACHE)
def list_trainings(first: Training, params: Params) -> list[Training]:
    """Return this stage's training, and if they can run beside it also the others that DVC is going to ask for."""
    first, plans = replace(first, settings=with_chosen_device(params.train)), list(params.plans().values())
    if local_jobs(plans, params.train) < 2:
        return [first]
    others = {f"train@{plan.name}": replace(first, plan=plan) for plan in plans if plan.name != first.name}
    outdated = [stage for stage in stages_to_run(first.workspace, others) if not others[stage].is_tracked]
    emit(Event("queued", " ".join([f"train@{first.name}", *outdated])))
    return [first, *(others[stage] for stage in outdated)]


@task(cache_policy=NO_CACHE)
def screen_recordings(trainings: list[Training]) -> None:
    """Find the usable stretches of the recordings that will be scored, once for all trainings."""
    analyse_recordings(trainings[0].screenings, {each.plan.task: each.roles for each in trainings}.values())


@task(task_run_name="{training.name} fold {number}", cache_policy=NO_CACHE)
def train_fold(training: Training, number: int) -> None:
    """Train without one fold of the own people, and score them."""
    on_worker(partial(training.run_fold, number))


@task(task_run_name="{training.name}", cache_policy=NO_CACHE)
def train_model(training: Training, is_alone: bool) -> None:
    """Train on all that is not held out. Prefect shows the parameters and the progress, and MLflow the curve."""
    workspace, plan = training.workspace, training.trained_plan
    if plan.budget_name != training.settings.budget:
        lacking = training.settings.budget
        log.info("%s has no budget %s, and takes %s.", training.name, lacking, plan.budget_name, extra=AS_NOTE)
    parameters = [{"parameter": name, "value": value} for name, value in flat_params(plan.model_dump())]
    create_table_artifact(parameters, description=f"The parameters of {training.name}.")
    with nullcontext() if is_alone else announcing(training.name), training_run(workspace, plan) as tracked:
        with _following_curve(training, tracked):
            on_worker(training.run)
        tracked.log_machine(**training.facts)
        tracked.log_model(training.result / "model")
        tracked.log_scores(workspace, training.result / "model", training.result / "scores.parquet", training.roles)
    training.mark_tracked()


@contextmanager
def _following_curve(training: Training, tracked: Run) -> Iterator[None]:
    """Report the worker's new checks every few seconds from a thread, which cannot fail the training."""
    progress = cast(UUID, create_progress_artifact(0.0, description=f"The training of {training.name}."))
    logged: set[str] = set()
    ended = threading.Event()

    def follow() -> None:
        is_last = False
        while not is_last:
            is_last = ended.wait(_REPORT_SECONDS)
            with suppress(Exception):
                checks = {
                    examples: check for examples, check in training.curve.values.items() if examples not in logged
                }
                logged.update(checks)
                for check in checks.values():
                    tracked.log_check(check)
                if checks and not is_last:
                    update_progress_artifact(progress, 100 * len(logged) / training.plan.budget.check_count)

    follower = threading.Thread(target=copy_context().run, args=[follow], daemon=True)
    follower.start()
    try:
        yield
    finally:
        ended.set()
    follower.join()
    update_progress_artifact(progress, 100.0)
