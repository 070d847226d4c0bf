"""What `status`, `clean` and `forget` ask of Prefect. None starts a server for a workspace that has never had one."""

from datetime import UTC, datetime

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove
from pcgflow.flows.runtime.prefect_server import embedded_database, is_reachable, prefect_api
from pcgflow.workspace.paths import Workspace


def next_run(workspace: Workspace) -> datetime | None:
    """Return when the workspace's next run is scheduled, if one is."""
    if not is_reachable(workspace):
        return None
    with prefect_api(workspace):
        from prefect.client.schemas import StateType

        from pcgflow.flows.runtime.runs import workspace_runs

        times = [run.expected_start_time for run in workspace_runs(workspace, [StateType.SCHEDULED])]
    return min(filter(None, times), default=None)


def delete_flow_runs(workspace: Workspace, before: datetime, dry_run: bool) -> int | None:
    """Delete the runs that ended before a time, and return their number, or None where there is no Prefect."""
    if not (is_reachable(workspace) or embedded_database(workspace)):
        return None
    with prefect_api(workspace):
        from pcgflow.flows.runtime.runs import delete_runs

        return delete_runs(workspace, before, dry_run)


def erase_history(workspace: Workspace) -> str | None:
    """Delete all that Prefect has of the workspace's runs. Return what may be left, if anything."""
    if not is_reachable(workspace):
        for file in [*workspace.state.glob("prefect/prefect.db*"), workspace.state / "prefect/server.log"]:
            remove(file)
        return None
    try:
        delete_flow_runs(workspace, datetime.now(UTC), dry_run=False)
    except PcgflowError as error:
        return f"Prefect's logs of the runs. {error}"
    if embedded_database(workspace):
        return "Prefect's database, which is in use. Stop `pcgflow schedule` and `pcgflow ui`, and forget again."
    return "The events and backups of your Prefect server. The workspace's runs there were deleted."
