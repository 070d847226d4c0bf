"""The MLflow and Prefect pages of a workspace."""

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


@contextmanager
def pages(workspace: Workspace, port: int) -> Iterator[dict[str, str]]:
    """The address of each tool's page. Servers that are configured are used and not started."""
    with _mlflow_page(workspace, port) as mlflow_url, prefect_api(workspace) as prefect_url:
        yield {"MLflow": mlflow_url, "Prefect": prefect_url.rstrip("/").removesuffix("/api")}


@contextmanager
def _mlflow_page(workspace: Workspace, port: int) -> Iterator[str]:
    if (uri := tracking_server()) and uri.startswith("http"):
        yield uri
        return
    store, port, log_file = open_store(workspace)[0].tracking_uri, free_port(port), workspace.state / "mlflow_ui.log"
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--backend-store-uri", store, "--no-serve-artifacts"]
    command += ["--default-artifact-root", (workspace.home / "mlartifacts").as_uri()]
    with log_file.open("wb") as log:
        server = psutil.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"],
            stdin=subprocess.DEVNULL, stdout=log, stderr=log,
        )  # fmt: skip
    try:
        while not answers(f"http://127.0.0.1:{port}/health"):
            if server.poll() is not None:
                raise PcgflowError(f"MLflow's server did not start; see {log_file}.")
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(psutil.Error):
            for process in [*server.children(recursive=True), server]:
                with suppress(psutil.Error):
                    process.kill()
        server.wait()
