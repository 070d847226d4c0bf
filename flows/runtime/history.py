"""What `status` and `clean` ask of Prefect. Neither starts a server for a workspace that has never had one."""

from datetime import datetime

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
