"""The last step of `retrain`: each task's challenger tries for promotion."""

import logging

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runs import publish
from pcgflow.registry.promotion import run_gate
from pcgflow.registry.result import Decision
from pcgflow.registry.sealing import is_sealed, seal_registry
from pcgflow.registry.versions import Registry
from pcgflow.upkeep.drift import Drift, check_drift
from pcgflow.upkeep.messages import tell_decisions
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)


@flow(name="pcgflow-gate", flow_run_name="gate", persist_result=False)
def gate(workspace: Workspace) -> tuple[list[Decision], Drift]:
    """Return the decisions, and how the new recordings differ from those that the champions knew."""
    if not is_sealed(workspace, Registry(workspace)):
        hide_old_ids(workspace)
    drift = compare_new_recordings(workspace)
    decisions: list[Decision] = []
    try:
        for task_key in load_params(workspace.params).train.tasks:
            decisions += decide(workspace, task_key)
    finally:  # A promotion stands, whatever becomes of the next task.
        tell_decisions(workspace, decisions, drift.changes)
    return decisions, drift


@task(cache_policy=NO_CACHE)
def hide_old_ids(workspace: Workspace) -> None:
    """Migrate the versions and reports of earlier releases, which gave patients' IDs away."""
    try:
        seal_registry(workspace, Registry(workspace))
    except PcgflowError as error:  # The gate can decide all the same.
        log.warning("%s", error)


@task(cache_policy=NO_CACHE)
def compare_new_recordings(workspace: Workspace) -> Drift:
    """Look for drift, before a champion moves."""
    drift = check_drift(workspace, Registry(workspace), load_params(workspace.params))
    if drift.lines:
        publish("drift", drift.lines)
    return drift


@task(task_run_name="decide {task_key}", cache_policy=NO_CACHE)
def decide(workspace: Workspace, task_key: str) -> list[Decision]:
    """Promote or refuse the candidates of one task."""
    decisions = run_gate(workspace, Registry(workspace), task_key, load_params(workspace.params))
    publish(f"promotion-{task_key}", list(map(str, decisions)))
    return decisions
