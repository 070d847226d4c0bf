from contextlib import ExitStack, contextmanager

from distributed import Client

from pcgflow.common.ports import free_port
from support.workspaces import started


@contextmanager
def dask_cluster(folder, names):
    """A scheduler and a worker process for each name, on 127.0.0.1. Yields a client, and the workers by name."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(name, *command):
            process = stack.enter_context(started(folder, "dask", *command, *local, log=folder / f"{name}.log"))
            # Asked to stop, a worker would first try to send logs to a Prefect server that has gone.
            stack.callback(lambda: process.poll() is not None or (process.kill(), process.wait()))
            return process

        start("scheduler", "scheduler", "--port", port)
        workers = {}
        for name in names:
            resources = ["--resources", "GPU=1"] if name.startswith("gpu") else []
            workers[name] = start(name, "worker", address, "--name", name, "--nthreads", 1, "--no-nanny", *resources)
        client = stack.enter_context(Client(address, timeout=120))
        client.wait_for_workers(len(workers), timeout=120)
        yield client, workers
