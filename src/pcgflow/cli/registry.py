"""Commands on registered models."""

import json
import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pcgflow.cli.output import print_table
from pcgflow.common.errors import PcgflowError
from pcgflow.flows.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.flows.registry.versions import Registry

log = logging.getLogger(__name__)

ModelsFormat = StrEnum("ModelsFormat", ["table", "json"])


def models(form: Annotated[ModelsFormat, Option("--format")] = ModelsFormat.table) -> None:
    """List the registered models."""
    from pcgflow.flows.registry.decisions import finish_interrupted
    from pcgflow.flows.registry.loading import read_registry

    registry = read_registry()
    if registry:
        finish_interrupted(registry)
    rows = [version.describe() for task in registry.tasks() for version in registry.versions(task)] if registry else []
    if form == "json":
        print(json.dumps(rows, indent=1))
    elif rows:
        metrics = ["test_macc", "test_within_source_auroc", "test_unheard_auroc", "test_own_auroc"]
        rows = [{**row, "data": [flag for flag in ("simulated", "shipped") if row[flag]]} for row in rows]
        print_table(rows, ["task", "version", "architecture", "aliases", "data", *metrics, "decision"])
    else:
        log.info("No model is registered yet; run `pcgflow run`.")


def register(
    folder: Annotated[Path, Argument(metavar="DIR", help="A model's folder, such as `adapt` writes.")],
) -> None:
    """Put a saved model into the registry as the challenger, for `promote` to judge."""
    from pcgflow.flows.registry.registration import register_folder
    from pcgflow.flows.registry.versions import Registry

    workspace = Workspace.of_registry()
    for version in register_folder(workspace, Registry(workspace), folder):
        print(f"{version.name} is the challenger; `pcgflow promote --task {version.task}` asks the gate.")


def _finished_instead(workspace: Workspace, registry: "Registry", task: str | None, outcomes: tuple[str, ...]) -> bool:
    """Whoever repeats a killed command means the change that it began, and not a second one."""
    from pcgflow.flows.registry.decisions import finish_interrupted
    from pcgflow.flows.upkeep.messages import tell_decisions

    finished = finish_interrupted(registry, [registry.task(task)] if task else None)
    tell_decisions(workspace, finished)
    same = [decision for decision in finished if decision.outcome in outcomes]
    for decision in same:
        print("\n".join(decision.lines))
    return bool(same)


def promote(
    task: Annotated[str | None, Option(help="Needed when several tasks have a challenger waiting.")] = None,
    version: Annotated[int | None, Option(help="By default the challenger.")] = None,
    force: Annotated[bool, Option("--force", help="Overrule the gate. This is recorded on the version.")] = False,
) -> None:
    """Make a model the champion, if it passes the gate."""
    from pcgflow.flows.registry import decisions, promotion
    from pcgflow.flows.registry.versions import Registry
    from pcgflow.flows.upkeep.messages import tell_decisions
    from pcgflow.flows.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    registry = Registry(workspace)
    if version is None and _finished_instead(workspace, registry, task, ("promoted", "forced")):
        return
    task_name = registry.task(task) if task else registry.only_task("challenger")
    reference = str(version) if version else "challenger"
    chosen = registry.resolve(task_name, reference)
    decision = decisions.force(registry, chosen) if force else promotion.promote(workspace, registry, chosen, params)
    print("\n".join(decision.lines))
    tell_decisions(workspace, [decision])
    if decision.outcome == "refused":
        raise PcgflowError("The gate refused this model; `pcgflow promote --force` overrules it.")


def rollback(
    task: Annotated[str | None, Option(help="Needed when several tasks have a previous champion.")] = None,
) -> None:
    """Make the previous champion the champion again."""
    from pcgflow.flows.registry.decisions import roll_back
    from pcgflow.flows.registry.versions import Registry
    from pcgflow.flows.upkeep.messages import tell_decisions

    workspace = Workspace.of_registry()
    registry = Registry(workspace)
    if _finished_instead(workspace, registry, task, ("restored",)):
        return
    task_name = registry.task(task) if task else registry.only_task("previous")
    decision = roll_back(registry, task_name)
    print("\n".join(decision.lines))
    tell_decisions(workspace, [decision])
