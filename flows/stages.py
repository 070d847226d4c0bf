"""From the name of a stage to its flow."""

from collections.abc import Iterator
from contextlib import contextmanager

from pcgflow.common.errors import PcgflowError, exit_on_mistake, explain
from pcgflow.common.text import suggest
from pcgflow.flows.runtime.prefect_server import prefect_api
from pcgflow.workspace.dvc import is_experiment
from pcgflow.workspace.events import Event, emit, is_followed
from pcgflow.workspace.paths import Workspace


def run_flow_of(workspace: Workspace, dvc: str | None, stage: str) -> None:
    """Do a stage's work in this process. The process `dvc` keeps Prefect's server alive for the next stage."""
    with reporting_failure(stage):
        if stage == "register" and _has_nothing_to_register(workspace):
            return
        with prefect_api(workspace, dvc):
            _call_flow(workspace, stage)


def _has_nothing_to_register(workspace: Workspace) -> bool:
    """That stage runs every time, and a run with nothing to do should not wait for a server."""
    from pcgflow.registry.aliases import new_challengers
    from pcgflow.workspace.stage_outputs import keep_lock

    keep_lock(workspace)
    return not (is_experiment() or new_challengers(workspace))


def _call_flow(workspace: Workspace, stage: str) -> None:
    """Each flow is imported only for its own stage, since torch and MLflow take seconds."""
    from pcgflow.flows.subflows import call_stage_flow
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
            from pcgflow.workspace.trust import require_trusted

            models = list(params.train.models.values())
            for folder in (workspace.model(each.task, each.architecture) for each in models):
                require_trusted(folder, str(folder), workspace)  # It may come from the run cache of DVC's remote.
            call_stage_flow(evaluate, stage, workspace, models=models, settings=params.evaluate)
        case "register":
            from pcgflow.flows.register import register

            call_stage_flow(register, stage, workspace)


@contextmanager
def reporting_failure(stage: str) -> Iterator[None]:
    """Leave the cause of a user's mistake to the flow that called DVC, which prints it once."""
    with exit_on_mistake(quietly=is_followed()):
        try:
            yield
        except Exception as error:
            emit(Event("failed", f"Stage {stage}: {explain(error)}", stage))
            raise
