"""Telling that a run has nothing to do, which takes less time than starting Prefect's server."""

import json
import sqlite3
from contextlib import closing

from pcgflow.flows.runtime.dvc import changed_stages
from pcgflow.flows.runtime.prefect_server import embedded_database
from pcgflow.flows.stages import register
from pcgflow.flows.workspace.fingerprints import fingerprints
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

ALWAYS_RUN = ("check", "register")
_OPEN_RUNS = """
    SELECT 1 FROM flow_run JOIN flow ON flow.id = flow_id
    WHERE flow.name = 'pcgflow-retrain' AND state_type IN ('PENDING', 'RUNNING', 'CANCELLING')
"""


def standing_decisions(workspace: Workspace, params: Params) -> list[str] | None:
    """Return the gate's last decisions as lines of text, or None if a stage or the gate has work."""
    if _has_runs_to_end(workspace) or not _same_fingerprints(workspace, params):
        return None
    if changed_stages(workspace) != {name: ["always changed"] for name in ALWAYS_RUN}:
        return None
    from pcgflow.flows.registry.promotion import standing_decision
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace)
    if register.pending(workspace):
        return None
    lines = []
    for task in params.train.tasks:
        decision = standing_decision(workspace, registry, task, params)
        if decision is None:
            return None
        lines += decision.lines
    return lines


def _same_fingerprints(workspace: Workspace, params: Params) -> bool:
    try:
        stored = json.loads(workspace.fingerprints.read_bytes())
    except (OSError, ValueError):
        return False
    return bool(stored == fingerprints(workspace, params))


def _has_runs_to_end(workspace: Workspace) -> bool:
    """Whether the embedded server still takes a dead run for one at work. Only a run with a server can mend that."""
    database = embedded_database(workspace)
    if database is None:
        return False
    try:
        with closing(sqlite3.connect(database)) as connection:
            return connection.execute(_OPEN_RUNS).fetchone() is not None
    except sqlite3.Error:
        return True
