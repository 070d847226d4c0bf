"""Serving the web interfaces of MLflow and Prefect for a workspace."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.registry.store import open_store
from pcgflow.flows.runtime.ports import answers, free_port
from pcgflow.flows.runtime.prefect_server import prefect_api
from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.paths import Workspace

_START_POLL_SECONDS = 0.2


@contextmanager
def serve_web_uis(workspace: Workspace, port: int) -> Iterator[dict[str, str]]:
    """Run MLflow's web interface, on `port` if that is free, and Prefect's; yield the address of each by its name.

    Servers that are configured are used and not started.
    """
    with _serve_mlflow_ui(workspace, port) as mlflow_url, prefect_api(workspace) as prefect_url:
        yield {"MLflow": mlflow_url, "Prefect": prefect_url.rstrip("/").removesuffix("/api")}


def runs_page(workspace: Workspace, mlflow_url: str) -> str:
    """Return the address of the workspace's runs in MLflow's view for model training.

    Newer pages take the view from the address, and not from the experiment's tag.
    """
    _, experiment = open_store(workspace)
    return f"{mlflow_url.rstrip('/')}/#/experiments/{experiment}/runs?workflowType=machine_learning"


@contextmanager
def _serve_mlflow_ui(workspace: Workspace, preferred_port: int) -> Iterator[str]:
    uri = tracking_server()
    if uri and uri.startswith("http"):
        yield uri
        return
    client, _ = open_store(workspace)
    store = client.tracking_uri
    port = free_port(preferred_port)
    url = f"http://127.0.0.1:{port}"
    log_file = workspace.state / "mlflow_ui.log"
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--backend-store-uri", store, "--no-serve-artifacts"]
    command += ["--default-artifact-root", (workspace.home / "mlartifacts").as_uri()]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--allowed-hosts", f"127.0.0.1:{port},localhost:{port}", "--cors-allowed-origins", url]
    with log_file.open("wb") as log:
        server = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        while not answers(f"{url}/health"):
            if server.poll() is not None:
                raise PcgflowError(f"MLflow's server did not start; see {log_file}.")
            time.sleep(_START_POLL_SECONDS)
        yield url
    finally:
        with suppress(psutil.Error):
            for process in [*server.children(recursive=True), server]:
                with suppress(psutil.Error):
                    process.kill()
        server.wait()
