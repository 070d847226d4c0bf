"""The stage `evaluate`: the leaderboard and the report."""

import logging

import pandas as pd
from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.report.files import write_reports
from pcgflow.models.params import ModelChoice
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache

log = logging.getLogger(__name__)


@flow(name="pcgflow-evaluate", flow_run_name="evaluate", persist_result=False)
def evaluate(workspace: Workspace, models: list[ModelChoice], settings: EvaluateParams) -> None:
    """Rank the trained models and the shipped ones, and say why the first of each task is first."""
    board = score_models(workspace, models, settings)
    for name, why in board.groupby("task")["why"].first().items():
        log.info("%s: %s", name, why)
    log.info("reports/report.html has the metrics.")


@task(cache_policy=NO_CACHE)
def score_models(workspace: Workspace, models: list[ModelChoice], settings: EvaluateParams) -> pd.DataFrame:
    """Write all of `reports/`, and return the leaderboard."""
    choices = [(choice.task, choice.architecture) for choice in models]
    trained = [(workspace.model(*choice), workspace.scores(*choice)) for choice in choices]
    manifest = read_manifest(workspace.manifest)
    return write_reports(prediction_cache(workspace), manifest, trained, workspace.reports, settings)
