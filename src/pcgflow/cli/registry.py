"""Commands on registered models."""

import json
import logging
from enum import StrEnum
from typing import Annotated

from typer import Context, Option

from pcgflow.cli.output import print_table
from pcgflow.cli.shared import was_given
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.tasks import DEFAULT_TASK
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)

ModelsFormat = StrEnum("ModelsFormat", ["table", "json"])
_BYTES_PER_MB = 10**6


def models(form: Annotated[ModelsFormat, Option("--format")] = ModelsFormat.table) -> None:
    """List the registered models."""
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(Workspace.of_registry())
    rows = [version.describe() for task in registry.tasks() for version in registry.versions(task)]
    if form == "json":
        print(json.dumps(rows, indent=1))
    elif rows:
        figures = ["test_macc", "test_within_source_auroc", "test_unheard_auroc", "test_own_auroc"]
        rows = [{**row, "data": [flag for flag in ("simulated", "shipped") if row[flag]]} for row in rows]
        print_table(rows, ["task", "version", "architecture", "aliases", "data", *figures, "decision"])
    else:
        log.info("No model is registered yet; run `pcgflow run`.")


def promote(
    task: Annotated[str | None, Option(help="Needed when several tasks have a challenger waiting.")] = None,
    version: Annotated[int | None, Option(help="By default the challenger.")] = None,
    force: Annotated[bool, Option("--force", help="Overrule the gate. This is recorded on the version.")] = False,
) -> None:
    """Make a model the champion, if it passes the gate."""
    from pcgflow.flows.registry import promotion, titles
    from pcgflow.flows.registry.versions import Registry
    from pcgflow.flows.upkeep.messages import tell_decisions
    from pcgflow.flows.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    registry = Registry(workspace)
    task_name = registry.task(task) if task else registry.only_task("challenger")
    reference = str(version) if version else "challenger"
    chosen = registry.resolve(task_name, reference)
    decision = titles.force(registry, chosen) if force else promotion.promote(workspace, registry, chosen, params)
    print("\n".join(decision.lines))
    tell_decisions(workspace, [decision])
    if decision.outcome == "refused":
        raise PcgflowError("The gate refused this model; `pcgflow promote --force` overrules it.")


def rollback(
    task: Annotated[str | None, Option(help="Needed when several tasks have a previous champion.")] = None,
) -> None:
    """Make the previous champion the champion again."""
    from pcgflow.flows.registry.titles import roll_back
    from pcgflow.flows.registry.versions import Registry
    from pcgflow.flows.upkeep.messages import tell_decisions

    workspace = Workspace.of_registry()
    registry = Registry(workspace)
    task_name = registry.task(task) if task else registry.only_task("previous")
    decision = roll_back(registry, task_name)
    print("\n".join(decision.lines))
    tell_decisions(workspace, [decision])


def serve(
    context: Context,
    task: Annotated[str, Option(help="Serve this task alone. Left out, every task is served.")] = DEFAULT_TASK,
    host: str = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8080,
    max_request_mb: Annotated[int, Option(min=1, help="Larger requests are refused.")] = 128,
    model: Annotated[str | None, Option(help="A folder, alias, version, models:/ address or `shipped`.")] = None,
) -> None:
    """Serve a page and an HTTP API, with the champions or else the shipped models."""
    from pcgflow.serving import server

    server.serve(task if was_given(context, "task") else None, model, host, port, max_request_mb * _BYTES_PER_MB)


def ui(
    port: Annotated[int, Option(min=0, max=65535, help="For MLflow; a free one is taken if it is in use.")] = 5000,
    browser: Annotated[bool, Option(help="Open the pages in a browser.")] = True,
) -> None:
    """Show this workspace's MLflow and Prefect pages, until stopped."""
    import threading
    import webbrowser

    from pcgflow.flows.runtime.secret import sign_in_hint
    from pcgflow.flows.upkeep.ui import runs_page, serve_web_uis

    workspace = Workspace.find()
    hint = sign_in_hint(workspace)
    with serve_web_uis(workspace, port) as addresses:
        for tool, address in addresses.items():
            print(f"{tool}: {address}", flush=True)
            if browser:
                webbrowser.open(runs_page(workspace, address) if tool == "MLflow" else address)
        if hint:
            print(hint, flush=True)
        threading.Event().wait()
