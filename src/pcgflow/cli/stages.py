"""`pcgflow stage`, which each stage of dvc.yaml runs: from the stage's name to its flow."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError, exit_on_mistake, explain
from pcgflow.common.text import suggest
from pcgflow.flows.runtime import fork_server
from pcgflow.flows.runtime.prefect_server import prefect_api, release
from pcgflow.flows.warm_up import warm_up
from pcgflow.workspace.dvc import CALLER_VARIABLE, CALLING_DVC_VARIABLE, is_experiment
from pcgflow.workspace.events import Event, emit, is_followed, log_notes_as_events
from pcgflow.workspace.locks import RUN_VARIABLE
from pcgflow.workspace.paths import Workspace

STAGES = ("check", "download", "index", "segment", "featurize", "train", "evaluate", "register")


def _call_flow(workspace: Workspace, stage: str) -> None:
    """Each flow is imported only for its own stage, since torch and MLflow take seconds."""
    from pcgflow.flows.runtime.subflows import call_stage_flow
    from pcgflow.workspace.params import load_params

    params = load_params(workspace.params)
    name, _, item = stage.partition("@")
    match name:
        case "download":
            from pcgflow.flows.download import download

            call_stage_flow(download, stage, workspace, corpus=item, corpora=params.corpora)
        case "index":
            from pcgflow.flows.index import index

            call_stage_flow(index, stage, workspace, corpora=params.corpora.use, settings=params.index)
        case "segment":
            from pcgflow.flows.segment import segment

            call_stage_flow(segment, stage, workspace, settings=params.segment)
        case "featurize":
            from pcgflow.flows.featurize import featurize

            call_stage_flow(featurize, stage, workspace)
        case "train":
            from pcgflow.flows.train import train

            if item not in params.train.models:
                raise PcgflowError(f"train.models has no {item}; {suggest(item, params.train.models)}")
            call_stage_flow(train, stage, workspace, plan=params.plans()[item])
        case "evaluate":
            from pcgflow.flows.evaluate import evaluate

            models = list(params.train.models.values())
            call_stage_flow(evaluate, stage, workspace, models=models, settings=params.evaluate)
        case "register":
            from pcgflow.flows.register import register

            call_stage_flow(register, stage, workspace)


def run_stage(name: str, item: str | None) -> None:
    """Run the stage `name`. `item` is the corpus or the model, for a stage that DVC runs once for each."""
    workspace = Workspace.of_stage()
    dvc = processes.calling_dvc()
    if dvc:
        os.environ[CALLING_DVC_VARIABLE] = dvc
        os.environ.setdefault(CALLER_VARIABLE, f"dvc-{dvc}-{workspace.tag}")
    log_notes_as_events()
    if name == fork_server.STAGE and dvc and item:
        with prefect_api(workspace, dvc, meanwhile=warm_up(workspace, item)):
            fork_server.serve(dvc, partial(warm_up, workspace), partial(_run_in_fork, workspace, dvc))
    if name not in STAGES:
        raise PcgflowError(f"There is no stage {name}; {suggest(name, STAGES)}")
    processes.exit_with(dvc, os.environ.get(RUN_VARIABLE))
    stage = f"{name}@{item}" if item else name
    emit(Event("started", stage=stage))
    try:
        with _reporting_failure(stage):
            _do_work(workspace, stage, dvc)
    finally:
        if name == "register" and dvc:  # The last stage stops the servers.
            fork_server.stop(dvc)
            release(workspace, dvc)
    emit(Event("finished", stage=stage))


def _do_work(workspace: Workspace, stage: str, dvc: str | None) -> None:
    """`check` and `register` run every time, and a run with nothing to do should not wait for a server."""
    if stage == "check":
        from pcgflow.workspace.check import check

        check(workspace)
        return
    status = fork_server.delegate(dvc, stage, may_start=stage != "register") if dvc else None
    if status is None:
        _run_here(workspace, stage, dvc)
    elif status:
        sys.exit(status)


def _run_here(workspace: Workspace, stage: str, dvc: str | None) -> None:
    if stage == "register":
        from pcgflow.registry.aliases import new_challengers

        if not (is_experiment() or new_challengers(workspace)):
            return
    with prefect_api(workspace, dvc):
        _call_flow(workspace, stage)


def _run_in_fork(workspace: Workspace, dvc: str, stage: str) -> None:
    processes.exit_with(dvc, os.environ.get(RUN_VARIABLE))
    with _reporting_failure(stage):
        _run_here(workspace, stage, dvc)


@contextmanager
def _reporting_failure(stage: str) -> Iterator[None]:
    """Leave the cause of a user's mistake to the flow that called DVC, which prints it once."""
    with exit_on_mistake(quietly=is_followed()):
        try:
            yield
        except Exception as error:
            emit(Event("failed", f"Stage {stage}: {explain(error)}", stage))
            raise
