"""`pcgflow stage`, which each stage of dvc.yaml runs. It hands the stage to the warm parent, if it can."""

import os
import sys
from functools import partial

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove
from pcgflow.common.text import suggest
from pcgflow.flows.runtime import fork_server
from pcgflow.flows.runtime.prefect_server import prefect_api, release
from pcgflow.flows.stages import reporting_failure, run_flow_of
from pcgflow.flows.warm_up import warm_up
from pcgflow.workspace.dvc import CALLER_VARIABLE
from pcgflow.workspace.events import Event, emit, log_notes_as_events
from pcgflow.workspace.locks import RUN_VARIABLE
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stage_inputs import STAGES, is_checked, unchanged_inputs


def run_stage(name: str, item: str | None) -> None:
    """Run the stage `name`. `item` is the corpus or the model, for a stage that DVC runs once for each."""
    workspace = Workspace.of_stage()
    dvc = processes.calling_dvc()
    if dvc:
        os.environ[processes.CALLING_DVC_VARIABLE] = dvc
        os.environ.setdefault(CALLER_VARIABLE, f"dvc-{dvc}-{workspace.tag}")
    log_notes_as_events()
    if name == fork_server.STAGE and dvc and item:
        with prefect_api(workspace, dvc, meanwhile=warm_up(workspace, item)):
            fork_server.serve(dvc, partial(warm_up, workspace), partial(run_flow_of, workspace, dvc))
    if name not in STAGES:
        raise PcgflowError(f"There is no stage {name}; {suggest(name, STAGES)}")
    processes.exit_with(dvc, os.environ.get(RUN_VARIABLE))
    stage = f"{name}@{item}" if item else name
    emit(Event("started", stage=stage))
    try:
        if name == "check":
            _check(workspace)
        elif dvc:
            _run_for_dvc(workspace, dvc, stage)
        else:
            run_flow_of(workspace, None, stage)
        if name == "train" and item:  # Only now, so that a stage that an edit has stopped need not train again.
            start = workspace.checkpoints(item)
            for path in start.parent.glob(f"{start.name}.*"):
                remove(path)
    finally:
        if name == "register" and dvc:  # The last stage stops the servers.
            fork_server.stop(dvc)
            release(workspace, dvc)
    emit(Event("finished", stage=stage))


def _run_for_dvc(workspace: Workspace, dvc: str, stage: str) -> None:
    """DVC records the stage as done if this returns."""
    if not is_checked(workspace, dvc):
        _check(workspace)
    with reporting_failure(stage), unchanged_inputs(workspace, dvc, stage):
        if (status := fork_server.delegate(dvc, stage, may_start=stage != "register")) is None:
            run_flow_of(workspace, dvc, stage)
        elif status:
            sys.exit(status)


def _check(workspace: Workspace) -> None:
    with reporting_failure("check"):
        from pcgflow.workspace.check import check

        check(workspace)
