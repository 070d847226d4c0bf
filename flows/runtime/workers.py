"""Mapping a Prefect task over many items, with its work on this machine's cores or on a Dask cluster.

The task itself stays in a thread of the flow's process, so a worker needs neither Prefect nor MLflow.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

from prefect import Task
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.callables import get_call_parameters

from pcgflow.common.errors import PcgflowError, explain, is_expected
from pcgflow.common.progress import progress
from pcgflow.flows.runtime.cluster import cluster_address, cluster_workers
from pcgflow.flows.runtime.pool import Work, worker_processes

_MOST_SENT_TO_A_CLUSTER = 200
_send: ContextVar[Callable[[Work], None]] = ContextVar("send", default=lambda work: work())


def on_worker(function: Callable[..., None], *arguments: Any) -> None:
    """Within a task of `map_on_workers`, have a worker call the function, and wait for it.

    It writes its result to files, and calling it twice is harmless.
    """
    _send.get()(partial(function, *arguments))


def map_on_workers(
    task: Task[..., None],
    items: Sequence[Any],
    count: int,
    wants_gpu: bool = False,
    on_end: Callable[[Any, Exception | None], None] | None = None,
) -> None:
    """Run a task for each item, which has a `name`: on the cluster if there is one, and otherwise `count` at a time.

    Side by side, one that fails or is killed does not stop the others, and `on_end` gets each item with its error.
    """
    if not items or (count < 2 and not cluster_address()):
        for item in items:
            task(item)
        return
    errors = []
    with (
        ThreadPoolTaskRunner[Any](_MOST_SENT_TO_A_CLUSTER if cluster_address() else count) as runner,
        cluster_workers(wants_gpu) if cluster_address() else worker_processes(count) as send,
    ):
        token = _send.set(send)
        item_of = {runner.submit(task, get_call_parameters(task.fn, (item,), {})): item for item in items}
        _send.reset(token)
        for future in progress(task.name, as_completed(list(item_of)), total=len(items)):
            error = future.result(raise_on_failure=False)
            errors += [(item_of[future].name, error)] if error else []
            if on_end:
                on_end(item_of[future], error)
    for name, error in errors:
        raise PcgflowError(f"{name}: {explain(error)}") if is_expected(error) else error
