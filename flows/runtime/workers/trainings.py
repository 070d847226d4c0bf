"""Running trainings side by side: on a Dask cluster, or on this machine's GPUs or cores."""

import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial

from pcgflow.common import resources
from pcgflow.common.errors import PcgflowError, explain, is_expected
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import duration
from pcgflow.flows.runtime.workers.apart import run_apart
from pcgflow.flows.runtime.workers.jobs import Work, cluster_address, run_in_turn, run_side_by_side
from pcgflow.flows.workspace.environment import TRAINED
from pcgflow.flows.workspace.params import Params
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.training.device import choose_device, device_counts, with_resources

log = logging.getLogger(__name__)

_BYTES_A_TRAINING = 3e9
_WORTH_PROCESSES = 5000
"""Training examples beside the longest training's. Fewer are done before a new process has loaded torch."""
_EXAMPLES_AN_EPOCH = 1000
"""A low guess, for a budget in epochs."""


def with_chosen_device(params: Params) -> Params:
    """Return the parameters with `auto` resolved, so that no worker tries a faulty GPU again. A cluster's choose."""
    if params.train.device != "auto" or cluster_address():
        return params
    train = params.train.model_copy(update={"device": choose_device("auto").type})
    return params.model_copy(update={"train": train})


def local_jobs(plans: Sequence[Plan], train: TrainParams) -> int:
    """Return how many of these trainings this machine should run at once."""
    if train.jobs != "auto":
        return min(train.jobs, len(plans))
    examples = sorted(plan.budget.total(_EXAMPLES_AN_EPOCH) * plan.budget.members for plan in plans)
    if sum(examples[:-1]) < _WORTH_PROCESSES:
        return 1
    device = choose_device(train.device)
    if device.type == "cpu":
        room = resources.cores() // train.threads
    else:
        room = device_counts()[device.type] if device.index is None else 1
    return max(1, min(len(plans), room, int(resources.free_memory() // _BYTES_A_TRAINING)))


def run_trainings(trainings: Mapping[str, Work], train: TrainParams, jobs: int) -> None:
    """Do each named training as a Prefect task: on the cluster if there is one, and otherwise `jobs` at a time.

    Call this inside a flow. Side by side, one that fails or is killed does not stop the others.
    """
    is_remote = cluster_address() is not None
    limited: dict[str, Work] = {
        name: partial(with_resources, work, train.device, train.threads) for name, work in trainings.items()
    }
    if is_remote:
        limited = {name: partial(run_apart, work) for name, work in limited.items()}
    elif jobs < 2:
        run_in_turn("train", limited)
        return
    errors: dict[str, Exception] = {}
    report = partial(_report, errors, time.monotonic())
    wants_gpu = train.device.startswith(("auto", "cuda"))
    run_side_by_side("train", limited, jobs, report, wants_gpu)
    for name, error in errors.items():
        raise PcgflowError(f"{name}: {explain(error)}") if is_expected(error) else error


def _report(errors: dict[str, Exception], started: float, name: str, error: Exception | None) -> None:
    if error:
        errors[name] = error
    outcome = "failed after" if error else TRAINED
    log.info("%s %s %s.", name, outcome, duration(time.monotonic() - started), extra=AS_NOTE)
