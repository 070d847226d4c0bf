"""The stage `register`: each task's best trained model becomes its challenger."""

import logging

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.registry.aliases import aliased, new_challengers, registry_state
from pcgflow.registry.registration import ensure_registered
from pcgflow.registry.tracking import current_pipeline_run
from pcgflow.registry.versions import Registry
from pcgflow.upkeep.withdrawals import follow_withdrawals
from pcgflow.workspace.dvc import is_experiment, locked_stages
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.events import is_followed
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_NO_REGISTRY = (
    "This pipeline has run before, but its registry did not come along: git and DVC do not carry mlflow.db. Versions "
    "count from 1 again here, so their names mean other models than elsewhere; set MLFLOW_TRACKING_URI to share one."
)


@flow(name="pcgflow-register", flow_run_name="register", persist_result=False)
def register(workspace: Workspace) -> None:
    """Register the best trained models, each only once, and point `challenger` at them."""
    if is_experiment():
        log.info("An experiment registers nothing. After `dvc exp apply`, `pcgflow run` registers its best model.")
    elif workspace.restored.exists() and tracking_server():
        log.info("A restored workspace registers nothing on the team's server.")
    else:
        state = registry_state(workspace)
        if not (state.versions or state.losses) and "register" in locked_stages(workspace) and not tracking_server():
            log.warning("%s", _NO_REGISTRY)
        follow_withdrawals(workspace)
        for task_key, architecture in new_challengers(workspace).items():
            register_challenger(workspace, task_key, architecture)
    # `retrain` logs the reports itself, also when this stage has nothing to do.
    if not is_followed() and (parent := current_pipeline_run(workspace)):
        parent.log_reports(workspace)
    aliased(workspace, "challenger")  # Spares the next run the import of MLflow.


@task(task_run_name="{task_key}-{architecture}", cache_policy=NO_CACHE)
def register_challenger(workspace: Workspace, task_key: str, architecture: str) -> None:
    """Make a trained model its task's challenger."""
    registry = Registry(workspace)
    with registry.lock:
        version = ensure_registered(workspace, registry, load_params(workspace.params), task_key, architecture)
        registry.point(version, "challenger")
    log.info("%s (%s) is the challenger.", version.name, architecture)
