import logging

from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.leaderboard import best_models
from pcgflow.evaluation.report.files import write_reports
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)


def run(workspace: Workspace, params: Params) -> None:
    choices = [(choice.task, choice.architecture) for choice in params.train.models.values()]
    trained = [(workspace.model(*choice), workspace.scores(*choice)) for choice in choices]
    manifest = read_manifest(workspace.manifest)
    board = write_reports(workspace.root, manifest, trained, workspace.reports, params.evaluate)
    for task, architecture in best_models(board).items():
        log.info("The best %s model on val is %s; reports/report.html has the figures.", task, architecture)
