"""Commands on models: those of the registry, and `export`."""

import json
import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pcgflow
from pcgflow.cli.output import print_table
from pcgflow.cli.shared import Model, ModelTask
from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

ModelsFormat = StrEnum("ModelsFormat", ["table", "json"])
Reason = Annotated[str | None, Option(help="Why; it is kept with the decision.", metavar="TEXT")]


def models(form: Annotated[ModelsFormat, Option("--format")] = ModelsFormat.table) -> None:
    """List the registered models."""
    from pcgflow.registry.aliases import read_registry
    from pcgflow.registry.decisions import finish_interrupted

    registry = read_registry(Workspace.of_registry())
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
    from pcgflow.registry.registration import register_folder
    from pcgflow.registry.versions import Registry

    workspace = Workspace.of_registry()
    for version in register_folder(workspace, Registry(workspace), folder):
        print(f"{version.name} is the challenger; `pcgflow promote --task {version.task}` asks the gate.")


def promote(
    task: Annotated[str | None, Option(help="Needed when several tasks have a challenger waiting.")] = None,
    version: Annotated[int | None, Option(help="By default the challenger.")] = None,
    force: Annotated[bool, Option("--force", help="Overrule the gate. This is recorded on the version.")] = False,
    reason: Reason = None,
) -> None:
    """Make a model the champion, if it passes the gate."""
    decision = pcgflow.promote(task=task, version=version, force=force, reason=reason)
    print(decision)
    if decision.outcome == "refused":
        raise PcgflowError("The gate refused this model; `pcgflow promote --force` overrules it.")


def rollback(
    task: Annotated[str | None, Option(help="Needed when several tasks have a previous champion.")] = None,
    reason: Reason = None,
) -> None:
    """Make the previous champion the champion again."""
    print(pcgflow.rollback(task=task, reason=reason))


def export(file: Annotated[Path, Argument(metavar="FILE.onnx")], task: ModelTask = None, model: Model = None) -> None:
    """Write a model as one ONNX graph, from samples at 2 kHz to the probability."""
    pcgflow.Classifier.load(task, model).export(file)
