"""Telling that a run has nothing to do, which takes less time than starting Prefect's server."""

import json

from pcgflow.flows.runtime.dvc import is_up_to_date
from pcgflow.flows.stages import register
from pcgflow.flows.workspace.fingerprints import fingerprints
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace


def standing_decisions(workspace: Workspace, params: Params) -> list[str] | None:
    """Return the gate's last decisions as lines of text, or None if a stage or the gate has work."""
    if not _same_fingerprints(workspace, params) or not is_up_to_date(workspace, ("check", "register")):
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
