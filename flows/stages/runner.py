"""What `pcgflow stage` does: one stage of dvc.yaml, as a Prefect flow on the run's one server."""

import importlib
import os
import sys
from contextlib import suppress

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.text import suggest
from pcgflow.flows.runtime import fork_server, processes
from pcgflow.flows.runtime.dvc import FAILURE, TAG_VARIABLE
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.runtime.prefect_server import prefect_api, release
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace

STAGES = ("check", "download", "index", "segment", "featurize", "train", "evaluate", "register")
_PRELOADED = (
    "prefect.flow_engine",
    "pcgflow.flows.stages.train",
    "torch._dynamo",
    "mlflow.store.tracking.sqlalchemy_store",
    "sklearn.ensemble",
)


def run_stage(name: str, item: str | None) -> None:
    """Run the stage `name`. `item` is the corpus or the model, for a stage that DVC runs once for each."""
    workspace = Workspace.of_stage()
    dvc = processes.calling_dvc()
    if name == fork_server.STAGE and dvc:
        _train_in_forks(workspace, dvc)
        return
    if name not in STAGES:
        raise PcgflowError(f"There is no stage {name}; {suggest(name, STAGES)}")
    processes.exit_with(dvc, os.environ.get(RUN_VARIABLE))
    if name == "train" and item and dvc:
        status = fork_server.delegate(dvc, item)
        if status is not None:
            sys.exit(status)
    _run_and_record(workspace, name, item, dvc)


def _train_in_forks(workspace: Workspace, dvc: str) -> None:
    with prefect_api(workspace, dvc):
        for module in _PRELOADED:
            with suppress(ImportError):  # The fork meets it again, and can report it.
                importlib.import_module(module)
        stage_process, model = fork_server.await_request(dvc)
        processes.exit_with(stage_process, dvc, os.environ.get(RUN_VARIABLE))
        _run_and_record(workspace, "train", model, dvc)


def _run_and_record(workspace: Workspace, name: str, item: str | None, dvc: str | None) -> None:
    """Run a stage, and leave the cause of a failure for the flow that called DVC. The last stage stops the servers."""
    items = [item] if item else []
    try:
        _run(workspace, name, items, dvc)
    except Exception as error:
        with suppress(OSError):
            (workspace.state / FAILURE).write_text(f"Stage {_dvc_name(name, items)}: {explain(error)}")
        raise
    finally:
        if name == "register" and dvc:
            fork_server.stop(dvc)
            release(workspace, dvc)


def _dvc_name(name: str, items: list[str]) -> str:
    return "@".join([name, *items])


def _run(workspace: Workspace, name: str, items: list[str], dvc: str | None) -> None:
    params = load_params(workspace.params)
    module = f"pcgflow.flows.stages.{name}"
    # These two run every time, and a run with nothing to do should not wait for a server.
    if name == "check":
        importlib.import_module(module).run(workspace, params)
        return
    if name == "register" and not importlib.import_module(module).pending(workspace):
        return
    with prefect_api(workspace, dvc):
        from prefect import flow, tags

        @flow(name=f"pcgflow-{name}", flow_run_name=_dvc_name(name, items), persist_result=False)
        def stage() -> None:
            importlib.import_module(module).run(workspace, params, *items)

        with tags(os.environ.get(TAG_VARIABLE, f"dvc-{dvc}")):
            stage()
