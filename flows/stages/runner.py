"""What `pcgflow stage` does: one stage of dvc.yaml, as a Prefect flow on the run's one server."""

import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.service_faults import service_fault
from pcgflow.common.text import suggest
from pcgflow.flows.runtime import fork_server
from pcgflow.flows.runtime.dvc import CALLER_VARIABLE, CALLING_DVC_VARIABLE, FAILURE
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.runtime.prefect_server import prefect_api, release
from pcgflow.flows.workspace.environment import mark_notes
from pcgflow.flows.workspace.paths import Workspace

STAGES = ("check", "download", "index", "segment", "featurize", "train", "evaluate", "register")
_ALSO_PRELOADED = {"train": ("torch._dynamo", "mlflow.store.tracking.sqlalchemy_store", "sklearn.ensemble")}


def run_stage(name: str, item: str | None) -> None:
    """Run the stage `name`. `item` is the corpus or the model, for a stage that DVC runs once for each."""
    workspace = Workspace.of_stage()
    dvc = processes.calling_dvc()
    if dvc:
        os.environ[CALLING_DVC_VARIABLE] = dvc
        os.environ.setdefault(CALLER_VARIABLE, f"dvc-{dvc}-{workspace.tag}")
    if RUN_VARIABLE in os.environ:
        mark_notes()
    if name == fork_server.STAGE and dvc:
        _serve_forks(workspace, dvc)
        return
    if name not in STAGES:
        raise PcgflowError(f"There is no stage {name}; {suggest(name, STAGES)}")
    processes.exit_with(dvc, os.environ.get(RUN_VARIABLE))
    stage = f"{name}@{item}" if item else name
    try:
        with _recording_failure(workspace, stage):
            # These two run every time, and a run with nothing to do should not wait for a server.
            if name == "check":
                _work(workspace, stage)
            elif name != "register" or importlib.import_module(_module(stage)).pending(workspace):
                _delegate_or_run(workspace, stage, dvc)
    finally:
        if name == "register" and dvc:  # The last stage stops the servers.
            fork_server.stop(dvc)
            release(workspace, dvc)


def _delegate_or_run(workspace: Workspace, stage: str, dvc: str | None) -> None:
    status = fork_server.delegate(dvc, stage) if dvc else None
    if status is None:
        _run_as_flow(workspace, stage, dvc)
    elif status:
        sys.exit(status)


def _serve_forks(workspace: Workspace, dvc: str) -> None:
    with prefect_api(workspace, dvc):
        stage_process, stage = fork_server.await_request(dvc, _preload)
        processes.exit_with(stage_process, dvc, os.environ.get(RUN_VARIABLE))
        with _recording_failure(workspace, stage):
            _run_as_flow(workspace, stage, dvc)


def _preload(stage: str) -> None:
    also = _ALSO_PRELOADED.get(stage.partition("@")[0], ())
    for module in ("pcgflow.flows.runtime.subflows", "pcgflow.flows.workspace.params", _module(stage), *also):
        with suppress(ImportError):  # The fork meets it again, and can report it.
            importlib.import_module(module)


@contextmanager
def _recording_failure(workspace: Workspace, stage: str) -> Iterator[None]:
    """Leave the cause of a user's mistake to the flow that called DVC, which prints it once."""
    try:
        yield
    except Exception as error:
        try:
            (workspace.state / FAILURE).write_text(f"Stage {stage}: {explain(error)}", encoding="utf-8")
        except OSError:
            raise error from None
        if (
            RUN_VARIABLE in os.environ
            and (isinstance(error, PcgflowError) or service_fault(error))
            and not os.environ.get("PCGFLOW_DEBUG")
        ):
            sys.exit(1)
        raise


def _module(stage: str) -> str:
    return f"pcgflow.flows.stages.{stage.partition('@')[0]}"


def _work(workspace: Workspace, stage: str) -> None:
    from pcgflow.flows.workspace.params import load_params

    items = stage.split("@", 1)[1:]
    importlib.import_module(_module(stage)).run(workspace, load_params(workspace.params), *items)


def _run_as_flow(workspace: Workspace, stage: str, dvc: str | None) -> None:
    with prefect_api(workspace, dvc):
        from pcgflow.flows.runtime.subflows import run_stage_flow

        run_stage_flow(workspace, stage, lambda: _work(workspace, stage))
