"""How many trainings run at once, and on which device."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial

from pcgflow.common import resources
from pcgflow.common.errors import PcgflowError, explain, is_expected
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import duration
from pcgflow.flows.runtime.cluster import cluster_address
from pcgflow.flows.runtime.pool import can_fork, run_apart
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.training.device import choose_device, room_on_cards

log = logging.getLogger(__name__)

_BYTES_A_TRAINING = 3e9
_EXAMPLES_WORTH_PROCESSES = 1000
"""With fewer examples than this beside the longest training's, a second process costs more than it saves."""
_EXAMPLES_AN_EPOCH = 1000
"""This is a low guess, for a budget in epochs."""


def _try_devices(wanted: str) -> tuple[str, int]:
    return choose_device(wanted).type, room_on_cards(wanted)


@cache
def _survey(wanted: str) -> tuple[str, int]:
    """The kind of device, and the cards' room. A fork tries them, since a process that has started CUDA cannot fork."""
    return run_apart(partial(_try_devices, wanted), fork=True) if can_fork() else _try_devices(wanted)


def with_chosen_device(settings: TrainParams) -> TrainParams:
    """Resolve `auto`, so that no worker tries a faulty GPU again. On a cluster, each worker chooses for itself."""
    if settings.device != "auto" or cluster_address():
        return settings
    kind, _ = _survey("auto")
    return settings.model_copy(update={"device": kind})


def local_jobs(plans: Sequence[Plan], settings: TrainParams) -> int:
    """Return how many of these trainings should run at once. A cluster takes them all."""
    if cluster_address():
        return len(plans)
    if settings.jobs != "auto":
        return min(settings.jobs, len(plans))
    examples = sorted(plan.budget.total(_EXAMPLES_AN_EPOCH) * plan.budget.members for plan in plans)
    if sum(examples[:-1]) < _EXAMPLES_WORTH_PROCESSES:
        return min(1, len(plans))
    kind, on_cards = _survey(settings.device)
    on_device = {"cpu": len(plans), "cuda": on_cards, "mps": 1}[kind]
    on_host = min(resources.cores() // settings.threads, int(resources.free_memory() // _BYTES_A_TRAINING))
    return max(1, min(len(plans), on_device, on_host))


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Put the name of one of several trainings before its error."""
    try:
        yield
    except Exception as error:
        if is_expected(error):
            raise PcgflowError(f"{name}: {explain(error)}") from None
        raise


@contextmanager
def announcing(name: str) -> Iterator[None]:
    """Say how one of several trainings has ended."""
    started = time.monotonic()
    try:
        with naming_errors(name):
            yield
    except Exception:
        log.info("%s failed after %s.", name, duration(time.monotonic() - started), extra=AS_NOTE)
        raise
    log.info("%s is trained after %s.", name, duration(time.monotonic() - started), extra={"trained": f"train@{name}"})
