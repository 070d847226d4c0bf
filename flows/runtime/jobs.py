"""Running many like jobs as Prefect tasks: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from prefect import State, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.flows.runtime import processes

Job = TypeVar("Job")
DASK_VARIABLE = "PCGFLOW_DASK_SCHEDULER"
_RETRY_SECONDS = [3.0, 10.0]
_DASK_CONNECT_SECONDS = 10
_DASK_WORKER_WAIT_SECONDS = 120


def run_jobs(label: str, function: Callable[[Job], None], jobs: Sequence[Job], parallel: bool) -> None:
    """Run `function` on each job as a Prefect task. Call this inside a flow.

    Jobs write their results to files, and running one twice is harmless.

    Without a cluster they run one after another, or if `parallel` in a process for each core.
    """
    if not jobs:
        return
    if address := os.environ.get(DASK_VARIABLE):
        with _dask_runner(address) as runner:
            _submit_and_wait(label, runner, function, jobs)
    elif parallel:
        with ThreadPoolTaskRunner[Any](max_workers=processes.cores()) as runner, _process_pool() as pool:

            def run_in_pool(job: Job) -> None:
                pool.submit(processes.single_threaded, function, job).result()

            _submit_and_wait(label, runner, run_in_pool, jobs)
    else:
        for job in jobs:
            _task(label)(partial(function, job))


def run_with_retries(label: str, work: Callable[[], None]) -> None:
    """Do `work` as a task that Prefect tries again if the network failed. Call this inside a flow."""

    def may_pass(_task: object, _run: object, state: State[Any]) -> bool:
        return isinstance(state.data, NetworkError)

    retries = {"retries": len(_RETRY_SECONDS), "retry_delay_seconds": _RETRY_SECONDS, "retry_condition_fn": may_pass}
    _task(label).with_options(**retries)(work)


def _call(work: Callable[[], None]) -> None:
    """A job travels inside a partial, which neither Prefect nor Dask takes apart in search of futures."""
    work()


def _task(label: str) -> Any:
    return task(name=label, cache_policy=NO_CACHE, persist_result=False)(_call)


def _submit_and_wait(label: str, runner: Any, function: Callable[[Job], None], jobs: Sequence[Job]) -> None:
    futures = [runner.submit(_task(label), {"work": partial(function, job)}) for job in jobs]
    for future in progress(label, as_completed(futures), total=len(futures)):
        try:
            future.result()
        except BrokenProcessPool:
            raise PcgflowError(
                f"A worker died during {label}, perhaps for lack of memory; run again to go on."
            ) from None


@contextmanager
def _process_pool() -> Iterator[ProcessPoolExecutor]:
    with ProcessPoolExecutor(
        max_workers=processes.cores(),
        mp_context=multiprocessing.get_context("spawn"),
        initializer=processes.start_worker,
        initargs=(processes.myself(),),
    ) as pool:
        try:
            yield pool
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.kill()
            raise


def _dask_runner(address: str) -> Any:
    try:
        from distributed import Client
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise PcgflowError(
            f"{DASK_VARIABLE} is set, but Dask is not installed; install pcgflow's extra `dask`."
        ) from None
    try:
        with Client(address, timeout=_DASK_CONNECT_SECONDS, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=_DASK_WORKER_WAIT_SECONDS)
    except (OSError, ValueError):
        raise PcgflowError(
            f"No Dask scheduler with workers answers at {address}; start one, or unset {DASK_VARIABLE}."
        ) from None
    return DaskTaskRunner(address=address)
