"""The Dask cluster in `PCGFLOW_DASK_SCHEDULER`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from operator import call
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.pool import Job, run_apart

DASK_VARIABLE = "PCGFLOW_DASK_SCHEDULER"
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120


def cluster_address() -> str | None:
    """Return the address of the scheduler that the user has set, if any."""
    return os.environ.get(DASK_VARIABLE) or None


@contextmanager
def cluster_workers(device: str | None) -> Iterator[Callable[[Job], Any]]:
    """Yield a function that has the cluster do a job, and returns the result. Threads may share it.

    A training seeds torch for its whole process, sets its threads and keeps its memory, so it gets a process of its
    own. It names its `device`, and waits for a worker with the resource GPU if it wants one and there is any.
    """
    with _connect(_WORKER_WAIT_SECONDS) as client:
        has_gpu = any(worker["resources"].get("GPU") for worker in _workers(client))
        resources = {"GPU": 1} if has_gpu and device and device.startswith(("auto", "cuda")) else None
        yield lambda job: client.submit(run_apart if device else call, job, resources=resources, pure=False).result()


def check_cluster() -> str | None:
    """Return how many workers the cluster has, if one is set, or raise `PcgflowError`."""
    if not cluster_address():
        return None
    with _connect(wait_seconds=5) as client:
        return f"the scheduler has {len(_workers(client))} workers"


def _workers(client: Any) -> list[dict[str, Any]]:
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


@contextmanager
def _connect(wait_seconds: float) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise PcgflowError(
            f"{DASK_VARIABLE} is set, but Dask is not installed; install pcgflow's extra `dask`."
        ) from None
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(cluster_address(), timeout=_CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=wait_seconds)
        except (OSError, ValueError):
            raise PcgflowError(
                f"No Dask scheduler with workers answers at {cluster_address()}; start one, or unset {DASK_VARIABLE}."
            ) from None
        yield client
