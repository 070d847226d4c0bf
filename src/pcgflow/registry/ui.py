"""Serving the web interface of MLflow for a workspace."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from pcgflow.common.errors import PcgflowError
from pcgflow.common.ports import answers, free_port
from pcgflow.registry.guarded_app import SECRET_VARIABLE
from pcgflow.registry.store import open_store
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace

_START_POLL_SECONDS = 0.2


def runs_page(workspace: Workspace, mlflow_url: str) -> str:
    """Return the address of the workspace's runs in MLflow's view for model training.

    Newer pages take the view from the address, and not from the experiment's tag.
    """
    _, experiment = open_store(workspace)
    return f"{mlflow_url.rstrip('/')}/#/experiments/{experiment}/runs?workflowType=machine_learning"


@contextmanager
def serve_mlflow_ui(workspace: Workspace, preferred_port: int, secret: str) -> Iterator[str]:
    """Yield the address of the configured server, or of one that is started, on that port if it is free.

    `secret` is the `user:password` that the started one asks for.
    """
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
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--app-name", "pcgflow"]
    command += ["--allowed-hosts", f"127.0.0.1:{port},localhost:{port}", "--cors-allowed-origins", url]
    with log_file.open("wb") as log:
        server = psutil.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | {SECRET_VARIABLE: secret}
        )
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
