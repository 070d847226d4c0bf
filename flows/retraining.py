"""The retraining flow, and serving it on a schedule. Import this inside `prefect_api`."""

import logging
import zoneinfo
from pathlib import Path

from prefect import flow
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.hashing import digest
from pcgflow.flows.runtime.dvc import dvc_repro
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.runtime.prefect_runs import publish, tag_this_run
from pcgflow.flows.workspace.environment import log_to_stderr
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.flows.workspace.upgrade import announce_upgrade

log = logging.getLogger(__name__)


@flow(name="pcgflow-retrain", persist_result=False)
def retrain(folder: str) -> list[str]:
    """Run `dvc repro`, then the promotion gate for each task. Returns the decisions as lines of text."""
    workspace = Workspace.at(Path(folder))
    params = load_params(workspace.params)
    with exclusive(workspace):
        from pcgflow.flows.registry.promotion import run_gate
        from pcgflow.flows.registry.versions import Registry

        announce_upgrade(workspace)
        registry = Registry(workspace)  # One that cannot be used should stop the run before its trainings.
        dvc_repro(workspace, tag_this_run())
        lines = []
        for task in params.train.tasks:
            of_task = [line for decision in run_gate(workspace, registry, task, params) for line in decision.lines]
            publish(f"promotion-{task}", of_task)
            lines += of_task
    return lines


@flow(name="pcgflow-retrain", persist_result=False)
def scheduled(folder: str) -> None:
    """Retrain in the process that Prefect starts, where only the log reaches a reader.

    Deployments stored in Prefect name this function by its module, so it must stay here.
    """
    log_to_stderr()
    try:
        log.info("\n".join(retrain.fn(folder)))
    except Exception as error:
        log.error("The run failed: %s", explain(error))
        raise


def serve_schedule(workspace: Workspace, cron: str, timezone: str, url: str) -> None:
    """Retrain the workspace at the times of a cron line, until stopped."""
    if timezone not in zoneinfo.available_timezones():
        raise PcgflowError(f"There is no time zone {timezone}; use a name such as UTC or Europe/Lisbon.")
    try:
        schedule = Cron(cron, timezone=timezone)
    except ValueError:
        raise PcgflowError(
            f"{cron!r} is not a cron line; give five fields, such as '0 2 * * *' for 02:00 daily."
        ) from None
    log.info("Retraining at '%s' (%s) until stopped. Runs are listed at %s", cron, timezone, url.removesuffix("/api"))
    scheduled.serve(
        name=f"workspace-{digest(str(workspace.home))[:8]}",
        description=f"Retrains the workspace {workspace.home.name}.",
        schedule=schedule,
        parameters={"folder": str(workspace.home)},
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
