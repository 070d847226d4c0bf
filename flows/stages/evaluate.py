"""The stage `evaluate`: the leaderboard and the report."""

import logging

from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.report.files import write_reports
from pcgflow.flows.workspace.kept_predictions import workspace_predictions
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)


def run(workspace: Workspace, params: Params) -> None:
    """Score the trained models and the shipped ones into `reports/`."""
    choices = [(choice.task, choice.architecture) for choice in params.train.models.values()]
    trained = [(workspace.model(*choice), workspace.scores(*choice)) for choice in choices]
    manifest = read_manifest(workspace.manifest)
    board = write_reports(workspace_predictions(workspace), manifest, trained, workspace.reports, params.evaluate)
    for task, why in board.groupby("task")["why"].first().items():
        log.info("%s: %s", task, why)
    log.info("reports/report.html has the metrics.")
