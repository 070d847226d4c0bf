"""Deleting old versions and runs from MLflow, and their artifacts from the disk."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow.entities import Run, ViewType

from pcgflow.common.errors import PcgflowError
from pcgflow.registry.decisions import SET_ASIDE
from pcgflow.registry.result import ANCHOR, Version
from pcgflow.registry.tracking import PARENT_TAG, WORKSPACE_TAG
from pcgflow.registry.versions import Registry
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace

_RUNS_AT_ONCE = 500


@dataclass(frozen=True)
class Expired:
    """What may go."""

    versions: list[Version]
    runs: list[Run]

    @property
    def folders(self) -> list[Path]:
        """The runs' artifacts, where they are on this disk."""
        addresses = [urlsplit(run.info.artifact_uri) for run in self.runs]
        return [Path(url2pathname(address.path)) for address in addresses if address.scheme == "file"]


def all_pages(search: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """Yield all results of one of MLflow's searches."""
    token = None
    while True:
        page = search(*arguments, **options, page_token=token)
        yield from page
        token = page.token
        if not token:
            return


def find_expired(workspace: Workspace, registry: Registry, before: datetime, newest: int) -> Expired:
    """Return the workspace's versions and runs from before a time that nothing needs.

    A version stays if it has an alias, is among its task's `newest`, or is one that the gate compares with. A run
    stays while any registered version, of whatever model, or any run under it stays.
    """
    client = registry.client
    runs = list(all_pages(client.search_runs, [registry.experiment], run_view_type=ViewType.ALL))
    ours = {run.info.run_id for run in runs if is_ours(workspace, run)}
    versions = []
    for task in registry.tasks():
        of_task = registry.versions(task)
        anchors = {version.tags.get(ANCHOR) for version in of_task if version.aliases}
        for version in of_task[newest:]:
            # The shipped model would be registered again, and nothing would say that it was rolled back.
            is_barred = version.flag("shipped") and version.tags.get("decision") in SET_ASIDE
            is_needed = version.aliases or str(version.number) in anchors or is_barred
            if not is_needed and version.created < before and version.run_id in ours:
                versions.append(version)

    going = {(version.model, str(version.number)) for version in versions}
    staying = [
        stored for stored in all_pages(client.search_model_versions) if (stored.name, str(stored.version)) not in going
    ]
    old = {run.info.run_id for run in runs if (run.info.end_time or run.info.start_time) < 1000 * before.timestamp()}
    expired = (ours & old) - {run.info.run_id for run in runs if run.info.status == "RUNNING"}
    expired = {run for run in expired if not any(run == stored.run_id or run in stored.source for stored in staying)}
    expired -= {run.data.tags.get(PARENT_TAG) for run in runs if run.info.run_id not in expired}
    if tracking_server():  # There, what is marked as deleted is done with.
        expired -= {run.info.run_id for run in runs if run.info.lifecycle_stage == "deleted"}
    return Expired(versions, [run for run in runs if run.info.run_id in expired])


def is_ours(workspace: Workspace, run: Run) -> bool:
    """Return whether a run is the workspace's. In its own database, all of pcgflow's are, also from before a move."""
    tags = run.data.tags
    if tracking_server():
        return workspace.owns_finished([tags.get(WORKSPACE_TAG, "")])
    return WORKSPACE_TAG in tags or "pcgflow_version" in tags


def delete_expired(registry: Registry, expired: Expired) -> str | None:
    """Delete versions, then runs, then artifacts, so that no version is ever without its files.

    Returns why the artifacts stay on the disk, if they do. The caller holds the registry's lock.
    """
    client = registry.client
    for version in expired.versions:
        if client.get_model_version(version.model, str(version.number)).aliases:
            return f"{version.name} got an alias just now"
        client.delete_model_version(version.model, str(version.number))
    for run in expired.runs:
        if run.info.lifecycle_stage == "active":
            client.delete_run(run.info.run_id)
    if not expired.runs:
        return None
    if tracking_server():
        return "only `mlflow gc` on the server frees them"
    if client.search_experiments(ViewType.DELETED_ONLY):
        return "`mlflow gc` would also empty a deleted experiment; restore that, or run it yourself"
    ids = [run.info.run_id for run in expired.runs]
    command = [sys.executable, "-P", "-m", "mlflow", "gc"]
    command += ["--backend-store-uri", client.tracking_uri, "--tracking-uri", client.tracking_uri]
    for start in range(0, len(ids), _RUNS_AT_ONCE):
        batch = ",".join(ids[start : start + _RUNS_AT_ONCE])
        done = subprocess.run([*command, "--run-ids", batch], capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise PcgflowError(f"`mlflow gc` failed: {cause}; mend that, and clean again.")
    for folder in expired.folders:
        for empty in (folder, folder.parent):  # `mlflow gc` leaves each run's own folder.
            with suppress(OSError):
                empty.rmdir()
    return None
