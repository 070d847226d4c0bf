"""Commands that start servers."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from pcgflow.cli.shared import was_given
from pcgflow.corpora.tasks import DEFAULT_TASK
from pcgflow.workspace.paths import Workspace

_BYTES_PER_MB = 10**6


def serve(
    context: Context,
    task: Annotated[str, Option(help="Serve this task alone. Left out, every task is served.")] = DEFAULT_TASK,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="With 0, a free one is taken.")] = 8080,
    max_request_mb: Annotated[int, Option(min=1, help="Larger requests are refused.")] = 128,
    model: Annotated[str | None, Option(help="A folder, alias, version, models:/ address or `shipped`.")] = None,
    log: Annotated[Path | None, Option(help="Append a line of JSON for each answer.", metavar="FILE")] = None,
) -> None:
    """Serve a page and an HTTP API, with the champions or else the shipped models."""
    from pcgflow.serving import server

    server.serve(task if was_given(context, "task") else None, model, host, port, max_request_mb * _BYTES_PER_MB, log)


def ui(
    port: Annotated[int, Option(min=0, max=65535, help="For MLflow; a free one is taken if it is in use.")] = 5000,
    browser: Annotated[bool, Option(help="Open the pages in a browser.")] = True,
) -> None:
    """Show this workspace's MLflow and Prefect pages, until stopped."""
    import threading
    import webbrowser

    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.runtime.secret import read_secret, secret_file, sign_in_hint
    from pcgflow.registry.ui import runs_page, serve_mlflow_ui
    from pcgflow.workspace.environment import tracking_server

    workspace = Workspace.find()
    hint = sign_in_hint(workspace)
    with (
        prefect_api(workspace) as prefect_url,
        serve_mlflow_ui(workspace, port, read_secret(workspace, may_renew=hint is None)) as mlflow_url,
    ):
        addresses = {"MLflow": mlflow_url, "Prefect": prefect_url.rstrip("/").removesuffix("/api")}
        for tool, address in addresses.items():
            print(f"{tool}: {address}", flush=True)
            if browser:
                webbrowser.open(runs_page(workspace, address) if tool == "MLflow" else address)
        if not str(tracking_server()).startswith("http"):
            print(f"MLflow asks for the user and the password in {secret_file(workspace)}.", flush=True)
        if hint:
            print(hint, flush=True)
        threading.Event().wait()
