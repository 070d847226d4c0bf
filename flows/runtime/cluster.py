"""The Dask cluster in `PCGFLOW_DASK_SCHEDULER`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.pool import Work

DASK_VARIABLE = "PCGFLOW_DASK_SCHEDULER"
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120


def cluster_address() -> str | None:
    """Return the address of the scheduler that the user has set, if any."""
    return os.environ.get(DASK_VARIABLE) or None


@contextmanager
def cluster_workers(wants_gpu: bool) -> Iterator[Callable[[Work], None]]:
    """Yield a function that does a work on the cluster, and waits for it. Threads may share it.

    If any worker declares the resource GPU, a work that wants one waits for one.
    """
    with _connect(_WORKER_WAIT_SECONDS) as client:
        has_gpu = any(worker["resources"].get("GPU") for worker in _workers(client))
        resources = {"GPU": 1} if wants_gpu and has_gpu else None
        yield lambda work: client.submit(work, resources=resources, pure=False).result()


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
