"""`promote` and `rollback`: moving a task's champion."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from pcgflow.common.errors import PcgflowError
from pcgflow.registry.aliases import aliased
from pcgflow.registry.result import Decision
from pcgflow.upkeep.messages import tell_decisions
from pcgflow.workspace.environment import tool_environment
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.registry.versions import Registry

_LONGEST_REASON = 2000
"""A rollback records its reason twice in one tag, as JSON, and on PostgreSQL such a tag holds 5,000 characters."""


def promote(
    folder: str | os.PathLike[str] = ".",
    *,
    task: str | None = None,
    version: int | None = None,
    force: bool = False,
    reason: str | None = None,
) -> Decision:
    """Make a version, by default the challenger, the champion of the workspace around `folder` if the gate agrees.

    A refusal is the decision's `outcome`, and raises nothing. `task` is needed when several have a challenger waiting.
    `force` overrules the gate, and `reason` is kept with the decision.
    """
    with tool_environment():
        from pcgflow.registry import decisions, promotion
        from pcgflow.registry.versions import Registry
        from pcgflow.upkeep.withdrawals import bar_learners

        workspace, reasons = Workspace.find(Path(folder).resolve()), _checked_reasons(reason)
        params, registry = load_params(workspace.params), Registry(workspace)
        bar_learners(workspace)
        if version is None and (finished := _finish_interrupted(workspace, registry, task, "promoted", "forced")):
            return finished
        key = registry.task(task) if task else registry.only_task("challenger")
        chosen = registry.resolve(key, "challenger" if version is None else str(version))
        if force:
            return _announced(workspace, decisions.force(registry, chosen, reasons))
        return _announced(workspace, promotion.promote(workspace, registry, chosen, params, reasons))


def rollback(folder: str | os.PathLike[str] = ".", *, task: str | None = None, reason: str | None = None) -> Decision:
    """Make the previous champion the champion again. The arguments are those of `promote`."""
    with tool_environment():
        from pcgflow.registry.decisions import roll_back
        from pcgflow.registry.versions import Registry

        workspace, reasons = Workspace.of_registry(Path(folder).resolve()), _checked_reasons(reason)
        registry = Registry(workspace)
        if finished := _finish_interrupted(workspace, registry, task, "restored"):
            return finished
        key = registry.task(task) if task else registry.only_task("previous")
        return _announced(workspace, roll_back(registry, key, reasons))


def _checked_reasons(reason: str | None) -> list[str]:
    """Return the reason in a list, or refuse one that could not be kept whole."""
    excess = len(json.dumps(reason or "", ensure_ascii=False)) - len('""') - _LONGEST_REASON
    if excess > 0:
        raise PcgflowError(
            f"The reason is {excess:,} characters over the {_LONGEST_REASON:,} that are kept; shorten it."
        )
    return [reason] if reason else []


def _finish_interrupted(
    workspace: Workspace, registry: "Registry", task: str | None, *outcomes: str
) -> Decision | None:
    """Whoever repeats a killed command means the change that it began, and not a second one."""
    from pcgflow.registry.decisions import finish_interrupted

    finished = finish_interrupted(registry, [registry.task(task)] if task else None)
    tell_decisions(workspace, finished)
    return next((decision for decision in finished if decision.outcome in outcomes), None)


def _announced(workspace: Workspace, decision: Decision) -> Decision:
    tell_decisions(workspace, [decision])
    aliased(workspace, "champion")  # Spares the next command the import of MLflow.
    return decision
