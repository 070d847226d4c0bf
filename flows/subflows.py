"""DVC's stages as subflows of the flow run that called DVC, though each is a process of its own."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

from prefect import Flow, runtime, task
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRunResult
from prefect.client.schemas.sorting import FlowRunSort
from prefect.flow_engine import run_flow
from prefect.settings import get_current_settings

from pcgflow.flows.runs import end_dead_runs
from pcgflow.workspace.dvc import CALLER_VARIABLE, dvc_repro
from pcgflow.workspace.events import Event, is_followed
from pcgflow.workspace.paths import Workspace


def _print_event(event: Event) -> None:
    if event.text and event.kind not in ("failed", "queued"):
        print(event.text, file=sys.stderr, flush=True)


def run_stages(workspace: Workspace, *targets: str, on_event: Callable[[Event], None] = _print_event) -> None:
    """Run `dvc repro` for the current flow run, on its server. The caller holds the workspace's lock."""
    variables = get_current_settings().to_environment_variables(exclude_unset=True)
    with get_client(sync_client=True) as client:  # A temporary server is in no setting.
        variables |= {"PREFECT_API_URL": str(client.api_url), CALLER_VARIABLE: str(runtime.flow_run.id)}
    try:
        dvc_repro(workspace, variables, on_event, *targets)
    except BaseException:
        with suppress(Exception):  # The cause may have taken the server with it.
            end_dead_runs(workspace)
        raise


def call_stage_flow(flow: Flow[..., None], stage: str, workspace: Workspace, **parameters: Any) -> None:
    """Call a stage's flow: as a subflow of the run that called DVC, or under a bare DVC as a flow of its own."""
    caller, parameters = os.environ.get(CALLER_VARIABLE, "dvc"), {"workspace": workspace, **parameters}
    with get_client(sync_client=True) as client:
        slot = _place_in_caller(client, flow, stage, UUID(caller)) if is_followed() else None
        tags = [workspace.tag] if slot else [workspace.tag, caller]
        run = client.create_flow_run(
            flow, stage, flow.serialize_parameters(parameters), tags=tags, parent_task_run_id=slot
        )
    run_flow(flow, flow_run=run, parameters=parameters)


def _place_in_caller(client: SyncPrefectClient, flow: Flow[..., None], stage: str, caller: UUID) -> UUID:
    """The task run that stands for a subflow. It waits for the runs of the flow before it, which draws the graph."""
    siblings = filters.FlowRunFilter(parent_flow_run_id=filters.FlowRunFilterParentFlowRunId(any_=[caller]))
    earlier = client.read_flow_runs(flow_run_filter=siblings, sort=FlowRunSort.START_TIME_DESC)
    earlier = [run for run in earlier if run.name.partition("@")[0] != stage.partition("@")[0]]
    inputs: Any = {"wait_for": [FlowRunResult(id=run.id) for run in earlier if run.flow_id == earlier[0].flow_id]}
    return client.create_task_run(task(name=flow.name)(flow.fn), caller, stage, name=stage, task_inputs=inputs).id
