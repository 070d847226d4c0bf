"""What `status`, `clean` and `forget` ask of Prefect. None starts a server for a workspace that has never had one."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from pcgflow.common.errors import explain
from pcgflow.common.files import remove
from pcgflow.flows.runtime.prefect_server import embedded_database, is_reachable, is_running, prefect_api
from pcgflow.workspace.paths import Workspace

_PRINT_DATABASE = (
    "from prefect.settings import Settings; print(Settings().server.database.connection_url.get_secret_value())"
)
"""This runs apart, since Prefect reads its settings once, when it is imported."""


def next_run(workspace: Workspace) -> datetime | None:
    """Return when the workspace's next run is scheduled, if one is."""
    if not is_reachable(workspace):
        return None
    with prefect_api(workspace):
        from prefect.client.schemas import StateType

        from pcgflow.flows.runs import workspace_runs

        times = [run.expected_start_time for run in workspace_runs(workspace, [StateType.SCHEDULED])]
    return min(filter(None, times), default=None)


def delete_flow_runs(workspace: Workspace, before: datetime, dry_run: bool) -> int | None:
    """Delete the runs that ended before a time, and return their number, or None where there is no Prefect."""
    if not (is_reachable(workspace) or embedded_database(workspace)):
        return None
    with prefect_api(workspace):
        from pcgflow.flows.runs import delete_runs

        return delete_runs(workspace, before, dry_run)


def history_elsewhere(workspace: Workspace) -> Iterator[str]:
    """Yield each place outside the workspace in which Prefect keeps something of its runs."""
    if os.environ.get("PREFECT_API_URL"):
        yield "The events and backups of your Prefect server. The workspace's runs there are deleted."
    # The embedded server takes its database from Prefect's settings, which a file such as .env can change.
    home = workspace.state / "prefect"
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PRINT_DATABASE],
        cwd=workspace.home, env=os.environ | {"PREFECT_HOME": str(home)}, capture_output=True, encoding="utf-8",
    )  # fmt: skip
    if done.returncode:
        yield "The database that Prefect's settings name, which could not be read; see `prefect config view`."
    elif Path(done.stdout.strip().partition(":///")[2]) != home / "prefect.db":
        database = re.sub(r"(?<=://)[^/]*@|\?.*", "", done.stdout.strip())
        yield f"Prefect's database {database}, which its settings or a .env name; delete this workspace's runs there."


def erase_history(workspace: Workspace) -> Iterator[str]:
    """Delete all that Prefect has of the workspace's runs, look again, and yield why anything is left.

    The caller holds the workspace.
    """
    try:
        if is_reachable(workspace):
            with prefect_api(workspace):
                from pcgflow.flows.runs import delete_runs, end_dead_runs

                end_dead_runs(workspace)
                delete_runs(workspace, now := datetime.now(UTC), dry_run=False)
                if delete_runs(workspace, now, dry_run=True):
                    yield "Prefect's server still has runs of this workspace; delete them there."
    except Exception as error:  # Prefect's client has errors of its own.
        yield f"Prefect's server still has the runs' logs. {explain(error)}"
    if is_running(workspace):
        yield "Prefect's database is in use; stop `pcgflow schedule` and `pcgflow ui`."
        return
    for file in [*workspace.state.glob("prefect/prefect.db*"), workspace.state / "prefect/server.log"]:
        remove(file)
