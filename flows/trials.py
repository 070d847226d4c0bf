"""The task that `cross_validate` and `reproduce` share: one training on one fold."""

import logging

from prefect import task
from prefect.cache_policies import NO_CACHE

from pcgflow.evaluation.protocols.folds import Trial, run_trial
from pcgflow.flows.runtime.trainings import map_trainings, on_device

log = logging.getLogger(__name__)


@task(task_run_name="{trial.name}", cache_policy=NO_CACHE)
def train_trial(trial: Trial) -> None:
    """Train on a fold, and write the scores of its test set."""
    on_device(trial.settings, run_trial, trial)


def run_trials(trials: list[Trial]) -> None:
    """Map `train_trial` over the trials that no earlier call has finished."""
    waiting = [trial for trial in trials if not trial.file.exists()]
    log.info("%d of %d trainings are still to do.", len(waiting), len(trials))
    map_trainings(train_trial, waiting, trials[0].settings)
