"""Flow runs on Prefect's server: what shows on their pages, and finding those of a workspace."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

from prefect import State, runtime, states
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun, StateType, filters
from prefect.logging.handlers import APILogHandler

from pcgflow.flows.runtime.prefect_server import embedded_database
from pcgflow.workspace.paths import Workspace

Item = TypeVar("Item")

RETRAIN = "pcgflow-retrain"
UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_FINISHED = [StateType.COMPLETED, StateType.FAILED, StateType.CRASHED, StateType.CANCELLED]
_BESIDE_THE_LOCK = ("pcgflow-cross-validate", "pcgflow-reproduce")
"""These flows go on without the workspace's lock, so one may be at work while a retraining starts."""


def publish(key: str, lines: Sequence[str]) -> None:
    """Show `lines` on the run's page, as an indented code block, where a file's name cannot become a link or markup."""
    code_block = "\n".join(f"    {part}" for line in lines for part in line.splitlines())
    create_markdown_artifact(code_block, key=key.lower().replace("_", "-"))


def claim_run(workspace: Workspace) -> None:
    """Give the current flow run the workspace's tag, and let pcgflow's messages reach its page."""
    with get_client(sync_client=True) as client:
        client.update_flow_run(runtime.flow_run.id, tags=sorted({*runtime.flow_run.tags, workspace.tag}))
    log = logging.getLogger("pcgflow")
    if not any(isinstance(handler, APILogHandler) for handler in log.handlers):
        log.addHandler(_RunLogs())


class _RunLogs(APILogHandler):
    """Prefect's own handler warns of each message outside a run, and the caller's program goes on after ours."""

    def emit(self, record: logging.LogRecord) -> None:
        if runtime.flow_run.id:
            super().emit(record)


def _all_pages(read: Callable[..., list[Item]], **criteria: Any) -> list[Item]:
    """The server chooses the size of a page."""
    items: list[Item] = []
    while page := read(**criteria, offset=len(items)):
        items += page
    return items


def workspace_runs(workspace: Workspace, state_types: Sequence[StateType]) -> Iterator[FlowRun]:
    """Yield the workspace's runs of pcgflow's flows that are in these states.

    On a shared server they are known by their tag. On the embedded one, all are the workspace's.
    """
    tag = workspace.tag
    is_embedded = embedded_database(workspace) is not None
    of_flows = filters.FlowFilter(name=filters.FlowFilterName(like_="pcgflow-"))
    state = filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=list(state_types)))
    with get_client(sync_client=True) as client:
        runs = _all_pages(
            client.read_flow_runs, flow_filter=of_flows, flow_run_filter=filters.FlowRunFilter(state=state)
        )
    for run in runs:
        if is_embedded or tag in run.tags or (run.state_type in _FINISHED and workspace.owns_finished(run.tags)):
            yield run


def end_dead_runs(workspace: Workspace, like_this_one: bool = False) -> None:
    """Mark as crashed the unfinished runs that cannot be alive, with their tasks. The current run is spared.

    These are all that need the workspace's lock, which the caller holds; or else those with the current run's name.
    """
    crashed: State[None] = states.Crashed(message="Its process was gone.")
    of_tasks = filters.TaskRunFilter(
        state=filters.TaskRunFilterState(type=filters.TaskRunFilterStateType(any_=UNFINISHED))
    )
    with get_client(sync_client=True) as client:
        for run in workspace_runs(workspace, UNFINISHED):
            if like_this_one:
                is_dead = run.name == runtime.flow_run.name
            else:
                is_dead = client.read_flow(run.flow_id).name not in _BESIDE_THE_LOCK
            if is_dead and str(run.id) != runtime.flow_run.id:
                client.set_flow_run_state(run.id, crashed.fresh_copy(), force=True)
                of_run = filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run.id]))
                for task_run in _all_pages(client.read_task_runs, flow_run_filter=of_run, task_run_filter=of_tasks):
                    client.set_task_run_state(task_run.id, crashed.fresh_copy(), force=True)


def delete_runs(workspace: Workspace, before: datetime, dry_run: bool) -> int:
    """Delete the runs that ended before a time, with their artifacts and logs, and return their number."""
    if runtime.flow_run.id:  # The stages of the run that cleans stay.
        before = min(before, runtime.flow_run.scheduled_start_time)
    old = [run for run in workspace_runs(workspace, _FINISHED) if _ended(run) < before]
    with get_client(sync_client=True) as client:
        for run in [] if dry_run else old:
            of_run = filters.ArtifactFilter(flow_run_id=filters.ArtifactFilterFlowRunId(any_=[run.id]))
            for artifact in _all_pages(client.read_artifacts, artifact_filter=of_run):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)
    return len(old)


def _ended(run: FlowRun) -> datetime:
    return run.end_time or run.created or datetime.now(UTC)
