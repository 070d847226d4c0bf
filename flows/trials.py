"""The task that `cross_validate` and `reproduce` share: one training on one fold."""

import logging
from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

from pcgflow.evaluation.protocols.folds import Trial, run_trial
from pcgflow.flows.devices import announcing, local_jobs
from pcgflow.flows.runtime.workers import Workers, on_worker, wait_for_all
from pcgflow.models.training.device import with_resources

log = logging.getLogger(__name__)


@task(task_run_name="{trial.name}", cache_policy=NO_CACHE)
def train_trial(trial: Trial) -> None:
    """Train on a fold, and write the scores of its test set."""
    with announcing(trial.name):
        on_worker(partial(with_resources, partial(run_trial, trial), trial.settings.device, trial.settings.threads))


def run_trials(trials: list[Trial]) -> None:
    """Map `train_trial` over the trials that no earlier call has finished."""
    waiting = [trial for trial in trials if not trial.file.exists()]
    log.info("%d of %d trainings are still to do.", len(waiting), len(trials))
    jobs = local_jobs([trial.plan for trial in waiting], trials[0].settings)
    with Workers(jobs, trials[0].settings.device) as workers:
        wait_for_all("training", workers.map(train_trial, {"trial": waiting}))
