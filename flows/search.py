"""The search of a recipe, within its `train` stage: a task and a nested MLflow run for each trial."""

import logging
import time
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from filelock import FileLock
from prefect import task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.errors import PcgflowError
from pcgflow.common.memo import Memo
from pcgflow.common.progress import AS_NOTE
from pcgflow.evaluation.search import Outcome, Trial, choose_best, run_search, tabulate_trials
from pcgflow.evaluation.trial import run_trial
from pcgflow.flows.devices import naming_errors
from pcgflow.flows.runtime.workers import Workers, on_worker
from pcgflow.flows.training import Training
from pcgflow.models.training.device import with_resources
from pcgflow.registry.tracking import Run, resumed_run
from pcgflow.workspace.feature_functions import with_functions

log = logging.getLogger(__name__)


@task(task_run_name="{training.name} search", cache_policy=NO_CACHE)
def search_settings(training: Training, workers: Workers) -> Training:
    """Run the trials that no earlier run has finished, and return the training with the best one's setting."""
    plan, name = training.plan, f"{training.name} search"
    with naming_errors(name), resumed_run(training.workspace, plan, name, training.checkpoint.name) as parent:
        shared = {"training": training, "parent": parent}
        ended = run_search(plan, lambda trial: workers.submit(try_setting, shared | {"trial": trial}))
        best = choose_best(ended)
        if best is None:
            raise PcgflowError(f"Every trial diverged; lower the learning rates of architectures.{plan.architecture}.")
    chosen = ", ".join(f"{varied} {value}" for varied, value in best.setting.items())
    log.info("%s: trial %d of %d is the best, with %s.", training.name, best.number, len(ended), chosen, extra=AS_NOTE)
    return replace(training, setting=best.setting, trials=tabulate_trials(ended))


@task(task_run_name="{training.name} trial {trial.number}", cache_policy=NO_CACHE)
def try_setting(training: Training, trial: Trial, parent: Run) -> Outcome:
    """Train one setting, and log it with its AUROC."""
    training, name = replace(training, setting=trial.setting), f"{training.name} trial {trial.number}"
    with resumed_run(training.workspace, training.trained_plan, name, training.work.name, parent) as tracked:
        outcome: Outcome = on_worker(partial(_kept_or_run, training, trial))
        tracked.log_trial(outcome.state, outcome.val_auroc, outcome.seconds)
    ending = outcome.state if outcome.val_auroc is None else f"val_auroc {outcome.val_auroc:.3f}"
    log.info("%s of %d: %s.", name, training.plan.recipe.trials, ending, extra=AS_NOTE)
    return outcome


def _kept_or_run(training: Training, trial: Trial) -> Outcome:
    def run() -> None:
        started, plan = time.monotonic(), with_functions(training.workspace, training.trained_plan)
        outcome = run_trial(trial, plan, training.roles, training.context(), training.screenings)
        kept.add(asdict(outcome) | {"seconds": round(time.monotonic() - started, 1)})

    with FileLock(f"{training.work}.trial.lock"):  # A cluster's worker may still be at it, for a run that was stopped.
        if not (kept := Memo(Path(f"{training.work}.trial"))).values:
            with_resources(run, training.settings.device, training.settings.threads)
    return Outcome(**kept.values)
