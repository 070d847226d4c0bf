"""The stage `register`: each task's best trained model becomes its challenger."""

import logging
import os

from pcgflow.common.errors import PcgflowError
from pcgflow.evaluation.board_file import best_trained, read_board
from pcgflow.flows.registry.aliases import aliased_digests
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import model_digest

log = logging.getLogger(__name__)


def _best_models(workspace: Workspace) -> dict[str, str]:
    board = read_board(workspace.leaderboard)
    if not board:
        raise PcgflowError(f"{workspace.leaderboard} is missing; run `dvc repro` or `dvc pull` first.")
    return {task: best_trained(rows) for task, rows in board.items()}


def _is_experiment() -> bool:
    return "DVC_EXP_BASELINE_REV" in os.environ


def pending(workspace: Workspace) -> bool:
    """Return whether the best trained model of some task is not yet its challenger."""
    if _is_experiment():
        return True  # Its reports are still to be logged.
    current = aliased_digests(workspace, "challenger")
    best = _best_models(workspace)
    return any(current.get(task) != model_digest(workspace.model(task, best[task])) for task in best)


def run(workspace: Workspace, params: Params) -> None:
    """Register the best trained models, each only once, and point `challenger` at them."""
    from pcgflow.flows.registry.registration import ensure_registered
    from pcgflow.flows.registry.tracking import current_pipeline_run
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace)
    if _is_experiment():
        log.info("An experiment registers nothing. After `dvc exp apply`, `pcgflow run` registers its best model.")
    for task, architecture in {} if _is_experiment() else _best_models(workspace).items():
        with registry.lock:
            version = ensure_registered(workspace, registry, params, task, architecture)
            if "challenger" not in version.aliases:
                registry.point(version, "challenger")
                log.info("%s (%s) is the challenger.", version.name, architecture)
    # `pcgflow run` logs the reports itself, also when this stage has nothing to do.
    if RUN_VARIABLE not in os.environ and (parent := current_pipeline_run(workspace)):
        parent.log_reports(workspace)
