"""Running trainings side by side: on a Dask cluster, or on this machine's GPUs or cores."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from typing import Any

from prefect import Task

from pcgflow.common import resources
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import duration
from pcgflow.flows.runtime.apart import run_apart
from pcgflow.flows.runtime.cluster import cluster_address
from pcgflow.flows.runtime.workers import map_on_workers, on_worker
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.training.device import choose_device, with_resources, working_cards

log = logging.getLogger(__name__)

_BYTES_A_TRAINING = 3e9
_EXAMPLES_WORTH_PROCESSES = 5000
"""With fewer examples than this beside the longest training's, starting processes costs more than it saves."""
_EXAMPLES_AN_EPOCH = 1000
"""This is a low guess, for a budget in epochs."""
_REPORT_SECONDS = 2


def with_chosen_device(settings: TrainParams) -> TrainParams:
    """Resolve `auto`, so that no worker tries a faulty GPU again. On a cluster, each worker chooses for itself."""
    if settings.device != "auto" or cluster_address():
        return settings
    return settings.model_copy(update={"device": choose_device("auto").type})


def local_jobs(plans: Sequence[Plan], settings: TrainParams) -> int:
    """Return how many of these trainings this machine should run at once."""
    if settings.jobs != "auto":
        return min(settings.jobs, len(plans))
    examples = sorted(plan.budget.total(_EXAMPLES_AN_EPOCH) * plan.budget.members for plan in plans)
    if sum(examples[:-1]) < _EXAMPLES_WORTH_PROCESSES:
        return 1
    is_on_cpu = choose_device(settings.device).type == "cpu"
    room = resources.cores() // settings.threads if is_on_cpu else working_cards(settings.device)
    return max(1, min(len(plans), room, int(resources.free_memory() // _BYTES_A_TRAINING)))


def runs_side_by_side(plans: Sequence[Plan], settings: TrainParams) -> bool:
    """Return whether these trainings would go to workers."""
    return bool(cluster_address()) or local_jobs(plans, settings) > 1


def map_trainings(task: Task[..., None], trainings: Sequence[Any], settings: TrainParams) -> None:
    """Run a task for each of `trainings`, which have a `plan` and a `name`, on as many workers as pays."""
    started = time.monotonic()

    def report(training: Any, error: Exception | None) -> None:
        outcome, extra = ("failed", AS_NOTE) if error else ("is trained", {"trained": f"train@{training.name}"})
        log.info("%s %s after %s.", training.name, outcome, duration(time.monotonic() - started), extra=extra)

    jobs = 1 if cluster_address() else local_jobs([training.plan for training in trainings], settings)
    map_on_workers(task, trainings, jobs, settings.device.startswith(("auto", "cuda")), report)


def on_device(settings: TrainParams, function: Callable[..., None], *arguments: Any) -> None:
    """Within a task of `map_trainings`, have a worker call the function on its threads and device."""
    work = partial(with_resources, partial(function, *arguments), settings.device, settings.threads)
    on_worker(partial(run_apart, work) if cluster_address() else work)


@contextmanager
def repeating(report: Callable[[], None]) -> Iterator[None]:
    """Call `report` every few seconds from a thread, and once more after a success. It cannot fail a training."""
    ended = threading.Event()

    def attempt() -> None:
        with one_at_a_time, suppress(Exception):
            report()

    def repeat() -> None:
        while not ended.wait(_REPORT_SECONDS):
            attempt()

    one_at_a_time = threading.Lock()
    threading.Thread(target=copy_context().run, args=[repeat], daemon=True).start()
    try:
        yield
    finally:
        ended.set()
    attempt()
