"""Flow runs on Prefect's server: what shows on their pages, and finding a workspace's own."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from prefect import State, flow, runtime, states, tags
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun, StateType, filters
from prefect.logging.handlers import APILogHandler

from pcgflow.flows.runtime.prefect_server import embedded_database
from pcgflow.flows.workspace.paths import Workspace

Result = TypeVar("Result")

RETRAIN = "pcgflow-retrain"
UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_FINISHED = [StateType.COMPLETED, StateType.FAILED, StateType.CRASHED, StateType.CANCELLED]
_PAGE = 200


def publish(key: str, lines: Sequence[str]) -> None:
    """Show `lines` on the run's page, as an indented code block, where a file's name cannot become a link or markup."""
    code_block = "\n".join(f"    {part}" for line in lines for part in line.splitlines())
    create_markdown_artifact(code_block, key=key.lower().replace("_", "-"))


def send_logs() -> None:
    """Let pcgflow's messages reach the run's page, also in a process that a worker started without our settings."""
    log = logging.getLogger("pcgflow")
    if not any(isinstance(handler, APILogHandler) for handler in log.handlers):
        log.addHandler(APILogHandler())


def run_as_flow(workspace: Workspace, flow_name: str, run_name: str, work: Callable[[], Result]) -> Result:
    """Return the result of `work`, as a run of the flow `flow_name` that carries the workspace's tag."""

    @flow(name=flow_name, flow_run_name=lambda: run_name, persist_result=False)
    def run() -> Result:
        return work()

    with tags(workspace.tag):
        return run()


def own_runs(workspace: Workspace, state_types: Sequence[StateType]) -> Iterator[FlowRun]:
    """Yield the workspace's runs of pcgflow's flows that are in these states.

    On a shared server they are known by their tag. On the embedded one, all are the workspace's.
    """
    tag = workspace.tag
    is_embedded = embedded_database(workspace) is not None
    of_flows = filters.FlowFilter(name=filters.FlowFilterName(like_="pcgflow-"))
    state = filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=list(state_types)))
    found: list[FlowRun] = []
    with get_client(sync_client=True) as client:
        of_runs = filters.FlowRunFilter(state=state)
        while page := client.read_flow_runs(
            flow_filter=of_flows, flow_run_filter=of_runs, limit=_PAGE, offset=len(found)
        ):
            found += page
    for run in found:
        if is_embedded or tag in run.tags or (run.state_type in _FINISHED and workspace.owns_finished(run.tags)):
            yield run


def mark_crashed(workspace: Workspace, is_dead: Callable[[str, FlowRun], bool]) -> None:
    """End the unfinished runs for whose flow's name `is_dead` holds, with their tasks. The current run is spared."""
    crashed: State[None] = states.Crashed(message="Its process was gone when the next run started.")
    of_tasks = filters.TaskRunFilter(
        state=filters.TaskRunFilterState(type=filters.TaskRunFilterStateType(any_=UNFINISHED))
    )
    with get_client(sync_client=True) as client:
        for run in own_runs(workspace, UNFINISHED):
            if str(run.id) != runtime.flow_run.id and is_dead(client.read_flow(run.flow_id).name, run):
                client.set_flow_run_state(run.id, crashed.fresh_copy(), force=True)
                of_run = filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run.id]))
                for task_run in client.read_task_runs(flow_run_filter=of_run, task_run_filter=of_tasks):
                    client.set_task_run_state(task_run.id, crashed.fresh_copy(), force=True)


def delete_runs(workspace: Workspace, before: datetime, dry_run: bool) -> int:
    """Delete the runs that ended before a time, with their artifacts and logs, and return their number."""
    if runtime.flow_run.id:  # The stages of the run that cleans stay.
        before = min(before, runtime.flow_run.scheduled_start_time)
    old = [run for run in own_runs(workspace, _FINISHED) if _ended(run) < before]
    with get_client(sync_client=True) as client:
        for run in [] if dry_run else old:
            of_run = filters.ArtifactFilter(flow_run_id=filters.ArtifactFilterFlowRunId(any_=[run.id]))
            for artifact in client.read_artifacts(artifact_filter=of_run):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)
    return len(old)


def _ended(run: FlowRun) -> datetime:
    return run.end_time or run.created or datetime.now(UTC)


def next_run(workspace: Workspace) -> datetime | None:
    """Return when the workspace's next run is scheduled, if one is."""
    times = [run.expected_start_time for run in own_runs(workspace, [StateType.SCHEDULED])]
    return min(filter(None, times), default=None)
