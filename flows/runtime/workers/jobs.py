"""Running many like jobs as Prefect tasks: on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from prefect import State, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner

from pcgflow.common import processes, resources
from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.flows.runtime.workers.pool import Work, worker_processes

Job = TypeVar("Job")
OnEnd = Callable[[str, Exception | None], None]
"""Gets the name of a work that has ended, and its error if it failed."""
DASK_VARIABLE = "PCGFLOW_DASK_SCHEDULER"
_BYTES_A_WORKER = 7e8
_RETRY_SECONDS = [3.0, 10.0]
_DASK_CONNECT_SECONDS = 10
_DASK_WORKER_WAIT_SECONDS = 120


def cluster_address() -> str | None:
    """Return the address of the Dask scheduler that the user has set, if any."""
    return os.environ.get(DASK_VARIABLE) or None


def run_jobs(label: str, function: Callable[[Job], None], jobs: Sequence[Job], parallel: bool) -> None:
    """Run `function` on each job with one thread, as a Prefect task. Call this inside a flow.

    Jobs write their results to files, and running one twice is harmless.

    Without a cluster they run one after another, or if `parallel` in a process for each core, as memory allows.
    """
    works: dict[str, Work] = {
        f"{label} {number}": partial(processes.single_threaded, function, job) for number, job in enumerate(jobs, 1)
    }
    if parallel or cluster_address():
        run_side_by_side(label, works, resources.room_for(_BYTES_A_WORKER), _raise_error)
    else:
        run_in_turn(label, works)


def _raise_error(name: str, error: Exception | None) -> None:
    if error:
        raise error


def run_in_turn(label: str, works: Mapping[str, Work]) -> None:
    """Do each named work as a task in this process."""
    for name, work in works.items():
        _task(label, name)(work)


def run_side_by_side(label: str, works: Mapping[str, Work], count: int, on_end: OnEnd, wants_gpu: bool = False) -> None:
    """Do each named work as a task: on the cluster if there is one, and otherwise in `count` processes."""
    if not works:
        return
    if address := cluster_address():
        with _dask_runner(address, wants_gpu) as runner:
            _submit_and_wait(label, runner, works, on_end)
        return
    with ThreadPoolTaskRunner[Any](max_workers=count) as runner, worker_processes(count) as run_in_pool:
        _submit_and_wait(label, runner, {name: partial(run_in_pool, work) for name, work in works.items()}, on_end)


def run_with_retries(label: str, work: Callable[[], None]) -> None:
    """Do `work` as a task that Prefect tries again if the network failed. Call this inside a flow."""

    def may_pass(_task: object, _run: object, state: State[Any]) -> bool:
        return isinstance(state.data, NetworkError)

    retries = {"retries": len(_RETRY_SECONDS), "retry_delay_seconds": _RETRY_SECONDS, "retry_condition_fn": may_pass}
    _task(label, label).with_options(**retries)(work)


def _call(work: Callable[[], None]) -> None:
    """A job travels inside a partial, which neither Prefect nor Dask takes apart in search of futures."""
    work()


def _task(label: str, name: str) -> Any:
    return task(name=label, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(_call)


def _submit_and_wait(label: str, runner: Any, works: Mapping[str, Work], on_end: OnEnd) -> None:
    futures = [runner.submit(_task(label, name), {"work": work}) for name, work in works.items()]
    names = {id(future): name for future, name in zip(futures, works, strict=True)}
    for future in progress(label, as_completed(futures), total=len(futures)):
        try:
            future.result()
        except Exception as error:
            on_end(names[id(future)], error)
        else:
            on_end(names[id(future)], None)


def cluster_workers(address: str, wait_seconds: float = _DASK_WORKER_WAIT_SECONDS) -> list[dict[str, Any]]:
    """Return what the scheduler knows of its workers, once it has any."""
    try:
        import prefect_dask  # noqa: F401
        from distributed import Client
    except ImportError:
        raise PcgflowError(
            f"{DASK_VARIABLE} is set, but Dask is not installed; install pcgflow's extra `dask`."
        ) from None
    try:
        with Client(address, timeout=_DASK_CONNECT_SECONDS, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=wait_seconds)
            return list(client.scheduler_info(n_workers=-1)["workers"].values())
    except (OSError, ValueError):
        raise PcgflowError(
            f"No Dask scheduler with workers answers at {address}; start one, or unset {DASK_VARIABLE}."
        ) from None


@contextmanager
def _dask_runner(address: str, wants_gpu: bool) -> Iterator[Any]:
    """If any worker declares the resource GPU, each task that wants one waits for one."""
    takes_gpu = any(worker["resources"].get("GPU") for worker in cluster_workers(address)) and wants_gpu
    import dask
    from prefect_dask import DaskTaskRunner

    with DaskTaskRunner(address=address) as runner, dask.annotate(resources={"GPU": 1} if takes_gpu else {}):
        yield runner
