"""The task runner of the flows: local processes, or the Dask cluster if there is one.

A task stays in a thread of the flow's process and hands its job to `on_worker`, so a worker needs neither Prefect nor
MLflow.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any, Self

from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import ThreadPoolTaskRunner

from pcgflow.common.progress import progress
from pcgflow.flows.runtime.cluster import cluster_address, cluster_workers
from pcgflow.flows.runtime.pool import Job, can_fork, worker_processes

_MOST_SENT_TO_A_CLUSTER = 200
_run_job: ContextVar[Callable[[Job], Any]] = ContextVar("run_job")


class Workers(ThreadPoolTaskRunner[Any]):
    """Runs `count` tasks at a time on this machine. Tasks that train name their `device`."""

    def __init__(self, count: int, device: str | None = None) -> None:
        super().__init__(_MOST_SENT_TO_A_CLUSTER if cluster_address() else max(1, count))
        self._count, self._device = count, device

    def __enter__(self) -> Self:
        is_on_cluster = cluster_address() and self._count
        workers = cluster_workers(self._device) if is_on_cluster else worker_processes(self._count, can_fork())
        self._exits = ExitStack()
        self._exits.callback(_run_job.reset, _run_job.set(self._exits.enter_context(workers)))
        return super().__enter__()

    def __exit__(self, *failure: Any) -> None:
        try:
            self._exits.__exit__(*failure)  # After a failure this ends the jobs that the threads are waiting for.
        finally:
            super().__exit__(*failure)


def on_worker(job: Job) -> Any:
    """Within a task of `Workers`, return the result of a job that can be pickled, and that may be done twice."""
    return _run_job.get()(job)


def wait_for_all(label: str, futures: Sequence[PrefectFuture[Any]]) -> None:
    """Let every task end, whatever becomes of the others, and then raise the first failure."""
    ended = as_completed(list(futures))
    for _ in progress(label, ended, total=len(futures)) if len(futures) > 1 else ended:
        pass
    for future in futures:
        future.result()
