"""The task that `cross_validate` and `reproduce` share: one training on one fold."""

import logging
from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

from pcgflow.evaluation.protocols.folds import FoldTraining, train_and_score
from pcgflow.flows.devices import announcing, local_jobs
from pcgflow.flows.runtime.workers import Workers, on_worker, wait_for_all
from pcgflow.models.training.device import with_resources

log = logging.getLogger(__name__)


@task(task_run_name="{training.name}", cache_policy=NO_CACHE)
def train_fold(training: FoldTraining) -> None:
    """Train on a fold, and write the scores of its test set."""
    settings = training.settings
    with announcing(training.name):
        on_worker(partial(with_resources, partial(train_and_score, training), settings.device, settings.threads))


def run_fold_trainings(trainings: list[FoldTraining]) -> None:
    """Map `train_fold` over the trainings that no earlier call has finished."""
    waiting = [training for training in trainings if not training.file.exists()]
    log.info("%d of %d trainings are still to do.", len(waiting), len(trainings))
    jobs = local_jobs([training.plan for training in waiting], trainings[0].settings)
    with Workers(jobs, trainings[0].settings.device) as workers:
        wait_for_all("training", workers.map(train_fold, {"training": waiting}))
