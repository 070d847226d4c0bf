"""Commands for an audit: `trace` and `forget`."""

import json
import logging
from collections.abc import Iterator
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import pcgflow
from pcgflow.cli.output import print_table
from pcgflow.cli.shared import ModelTask
from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

Format = StrEnum("Format", ["table", "json"])


def trace(
    model: Annotated[str | None, Argument(metavar="[MODEL]", help="As in `predict --model`, or a digest.")] = None,
    task: ModelTask = None,
    form: Annotated[Format, Option("--format")] = Format.table,
    recordings: Annotated[Path | None, Option(help="Write a CSV of all that it used.", metavar="FILE")] = None,
    restore: Annotated[Path | None, Option(help="Make this folder its workspace as it was.", metavar="DIR")] = None,
    patient: Annotated[str | None, Option(help="List the versions that used this person.", metavar="ID")] = None,
) -> None:
    """Say where a model came from: its commit, parameters, code, data, metrics and decisions."""
    if patient is not None:
        if model or recordings or restore:
            raise PcgflowError("--patient lists versions; leave out the model, --recordings and --restore.")
        _print_versions_of(patient, task, form)
        return
    traced = pcgflow.trace(model, task=task, recordings=recordings, restore=restore)
    if form == "json":
        print(json.dumps(traced, indent=1))
    for heading, text in _lines(traced) if form == "table" else ():
        print(f"{heading + ':':<12}{printable(text)}")
    for path in filter(None, (recordings, restore)):
        log.info("Wrote %s.", path)


def _lines(traced: dict[str, Any]) -> Iterator[tuple[str, str]]:
    plan, code, data = traced["parameters"], traced["code"], traced["data"]
    yield "Model", f"{traced['name']} ({', '.join([traced['architecture'], *traced['aliases']])})"
    yield "Digest", traced["model_digest"]
    yield "Created", traced["created"] or "unknown"
    yield "Commit", traced["commit"] or "unknown"
    yield "Parameters", f"budget {plan['budget_name']}, seed {plan['seed']}; --format json has all"
    yield "Code", f"pcgflow {code['pcgflow_version']}, {code['digest']}" if code["digest"] else "unknown"
    yield "Data", f"{', '.join(data['corpora'])}, {data['digest']}"
    if data["recordings"]:
        yield "Recordings", ", ".join(f"{count} in {role}" for role, count in data["recordings"].items())
    if traced["metrics"]:
        yield "Metrics", ", ".join(f"{name} {value:.3f}" for name, value in traced["metrics"].items())
    yield from (("Decision", text) for text in traced["decisions"])
    yield from (("Missing", text) for text in traced["missing"])


def _print_versions_of(patient: str, task: str | None, form: str) -> None:
    from pcgflow.registry.result import find_task
    from pcgflow.upkeep.recordings_used import versions_of_patient

    rows = versions_of_patient(Workspace.find(), patient)
    if task and rows:
        key = find_task(task, [row["task"] for row in rows])
        rows = [row for row in rows if row["task"] == key]
    if form == "json":
        print(json.dumps(rows, indent=1))
    elif rows:
        print_table(rows, list(rows[0]))
    else:
        log.info("No registered version is known to have used this person.")


def forget(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Own patients; without IDs, their files' names.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Print what would be done, and do nothing.")] = False,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
    remote: Annotated[bool, Option("--remote", help="Also delete them from DVC's remotes.")] = False,
) -> None:
    """Remove people who withdrew from all that the workspace holds, and keep them out."""
    from pcgflow.flows.history import erase_history, history_elsewhere
    from pcgflow.upkeep.forgetting import Forgetting
    from pcgflow.workspace.dvc import open_repo
    from pcgflow.workspace.dvc_cache import remove_site_cache
    from pcgflow.workspace.locks import exclusive

    workspace = Workspace.find()
    with nullcontext() if dry_run else exclusive(workspace):
        with open_repo(workspace) as repo:
            forgetting = Forgetting(workspace, [patient.strip() for patient in ids], repo, remote)
            print(*(printable(line) for step in forgetting.steps for line in step.text.splitlines()), sep="\n")
            beyond = [*forgetting.failures, *forgetting.out_of_reach(), *history_elsewhere(workspace)]
            print("Out of reach:", *map(printable, beyond), sep="\n  ", flush=True)
            if dry_run:
                return
            if not (yes or typer.confirm("This cannot be undone. Go on?", err=True)):
                raise PcgflowError("Nothing was changed.")
            forgetting.carry_out()
        remove_site_cache(workspace)
        failures = [*forgetting.failures, *erase_history(workspace)]
    if failures:
        raise PcgflowError(" ".join(["They stay out, but not every place is clean.", *failures, "Then forget again."]))
    log.info("Done. `pcgflow run` trains without them.")
