"""DVC's stages as subflows of the flow run that called DVC, though each is a process of its own.

The caller follows DVC's output, and makes a subflow run for each stage. A stage that is a flow takes that run over.
For those that are skipped, that are no flow, or that die, the caller sets the states itself.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import Flow, State, flow, runtime, states, tags, task
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun, filters
from prefect.client.schemas.objects import FlowRunResult
from prefect.flow_engine import run_flow

from pcgflow.common.errors import explain
from pcgflow.flows.runtime.dvc import CALLER_VARIABLE, StageEvent, dvc_repro, stage_event
from pcgflow.flows.workspace.paths import Workspace

PARENT_VARIABLE = "PCGFLOW_PARENT_FLOW_RUN"
_HANDOVER_SECONDS = 30
_POLL_SECONDS = 0.05


def _kind(stage: str) -> str:
    """`train` for `train@abnormal-pcgnet`. A team's own stage may have signs that a flow's name may not."""
    return "".join(letter for letter in stage.partition("@")[0] if letter not in "/%&<>") or "stage"


def _stage_flow(stage: str, work: Callable[[], None]) -> Flow[[], None]:
    @flow(name=f"pcgflow-{_kind(stage)}", flow_run_name=lambda: stage, persist_result=False)
    def run() -> None:
        work()

    return run


def run_stage_flow(workspace: Workspace, stage: str, work: Callable[[], None]) -> None:
    """Do a stage's work as the subflow that its caller has made for it, or under a bare DVC as a flow of its own."""
    parent = os.environ.get(PARENT_VARIABLE)
    made = _await_subflow(UUID(parent), stage) if parent else None
    if made:
        run_flow(_stage_flow(stage, work), flow_run=made)
        return
    with tags(workspace.tag, os.environ.get(CALLER_VARIABLE, "dvc")):
        _stage_flow(stage, work)()


def _await_subflow(parent: UUID, stage: str) -> FlowRun | None:
    wanted = filters.FlowRunFilter(
        name=filters.FlowRunFilterName(any_=[stage]),
        parent_flow_run_id=filters.FlowRunFilterParentFlowRunId(any_=[parent]),
    )
    deadline = time.monotonic() + _HANDOVER_SECONDS
    with get_client(sync_client=True) as client:
        while not (found := client.read_flow_runs(flow_run_filter=wanted)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    return found[0] if found else None


def _print_line(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


class Stages:
    """The stages of the current flow run. Each depends on those of the kind before it, which draws the graph."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._parent = UUID(runtime.flow_run.id)
        self._runs_by_kind: dict[str, list[UUID]] = {}
        self._open: tuple[UUID, datetime] | None = None

    def repro(self, *targets: str, on_line: Callable[[str], None] = _print_line) -> None:
        """Run `dvc repro`, whose output goes to `on_line`. The caller holds the workspace's lock."""

        def follow(line: str) -> None:
            on_line(line)
            if event := stage_event(line):
                self._close(states.Completed())
                self._begin(event)

        try:
            dvc_repro(
                self._workspace, dict.fromkeys([PARENT_VARIABLE, CALLER_VARIABLE], str(self._parent)), follow, *targets
            )
        except BaseException as error:
            with suppress(Exception):  # The cause may have taken the server with it.
                is_failure = isinstance(error, Exception)
                self._close(states.Failed(message=explain(error)) if is_failure else states.Crashed(message="Stopped."))
            raise
        self._close(states.Completed())

    def run(self, name: str, work: Callable[[], None]) -> None:
        """Do `work` in this process, as the next subflow."""
        run_flow(_stage_flow(name, work), flow_run=self._create(name))

    def _begin(self, event: StageEvent) -> None:
        run = self._create(event.name)
        self._open = run.id, datetime.now(UTC)
        if not event.runs:
            self._close(states.Completed(name="Skipped", message="Nothing that it depends on has changed."))

    def _create(self, stage: str) -> FlowRun:
        kind = _kind(stage)
        self._runs_by_kind.setdefault(kind, [])
        kinds = list(self._runs_by_kind)
        before = self._runs_by_kind[kinds[kinds.index(kind) - 1]] if kinds.index(kind) else []
        inputs: dict[str, Any] = {"wait_for": [FlowRunResult(id=upstream) for upstream in before]}
        with get_client(sync_client=True) as client:
            slot = client.create_task_run(
                task(name=kind)(_print_line), self._parent, stage, name=stage, task_inputs=inputs
            )
            subflow = _stage_flow(stage, lambda: None)
            run = client.create_flow_run(subflow, stage, tags=[self._workspace.tag], parent_task_run_id=slot.id)
        self._runs_by_kind[kind].append(run.id)
        return run

    def _close(self, state: State[Any]) -> None:
        """Give the last stage's run this state, unless the stage has ended it."""
        if self._open is None:
            return
        (run_id, started), self._open = self._open, None
        with get_client(sync_client=True) as client:
            now = client.read_flow_run(run_id).state
            if now and now.is_pending():
                client.set_flow_run_state(run_id, states.Running(timestamp=started), force=True)
            if now and not now.is_final():
                client.set_flow_run_state(run_id, state, force=True)
