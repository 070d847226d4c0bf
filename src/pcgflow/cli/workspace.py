"""Commands that make and maintain a workspace."""

import logging
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pcgflow
from pcgflow.cli.doctor import service_findings
from pcgflow.cli.shared import Column, Healthy, Ill, Skip, Table, Tasks, columns_by_role, word_lists
from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import printable
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)


def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    demo: Annotated[bool, Option("--demo", help="Use simulated data and short trainings; needs no network.")] = False,
    own: Annotated[Path | None, Option(help="Train on this folder of recordings alone.", metavar="FOLDER")] = None,
    task: Annotated[str | None, Option(help="With --own: abnormal, murmur, a yes/no column or a label word.")] = None,
    table: Table = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
    column: Column = None,
    tasks: Tasks = None,
) -> None:
    """Make a new workspace."""
    words = word_lists(ill=ill, healthy=healthy, skip=skip, tasks=tasks)
    words["columns"] = columns_by_role(column)
    pcgflow.init(folder, own=own, task=task, table=table, demo=demo, **words)
    log.info("Made the workspace %s. Go there and run `pcgflow run`.", folder)
    log.info("To add a custom network or a variant, start at `architectures` in its params.yaml.")


def upgrade(
    dry_run: Annotated[bool, Option("--dry-run", help="Print what would change, and change nothing.")] = False,
) -> None:
    """Merge this pcgflow's stages, models and defaults into the workspace, and migrate its registry."""
    from pcgflow.registry.migration import is_outdated, migrate
    from pcgflow.workspace.locks import exclusive
    from pcgflow.workspace.upgrade import apply_upgrade, plan_upgrade

    workspace = Workspace.find()
    with nullcontext() if dry_run else exclusive(workspace):
        files = plan_upgrade(workspace)
        old_database = is_outdated(workspace.database)
        if not (dry_run or old_database):
            _seal(workspace)
        if not (files.texts or files.changes or old_database):
            print("The workspace is up to date.")
            return
        for line in files.changes:
            print(printable(line))
        if old_database:
            print(f"{workspace.database.name}: migrate to the schema of the installed MLflow")
        if dry_run:
            log.info("Nothing was changed; leave out --dry-run to upgrade.")
            return
        backup = workspace.state / "backups" / datetime.now(UTC).strftime("%Y-%m-%dT%H.%M.%S.%fZ")
        if old_database:
            migrate(workspace.database, backup)
            _seal(workspace)
        apply_upgrade(workspace, files, backup)
    log.info("Upgraded. The files as they were are in %s.", backup.relative_to(workspace.home))


def _seal(workspace: Workspace) -> None:
    from pcgflow.registry.aliases import store_exists
    from pcgflow.registry.sealing import seal_registry
    from pcgflow.registry.versions import Registry

    if store_exists(workspace):
        seal_registry(workspace, Registry(workspace))


def drop(
    corpus: Annotated[str, Argument(help="One of corpora.use, such as pascal or michigan.")],
    missing: Annotated[bool, Option("--missing", help="Drop only the recordings that your folder has lost.")] = False,
) -> None:
    """Go on without a corpus, and without the models that need it."""
    from pcgflow.upkeep.dropping import drop_corpus, drop_missing
    from pcgflow.workspace.locks import exclusive

    workspace = Workspace.find()
    with exclusive(workspace):
        print("\n".join((drop_missing if missing else drop_corpus)(workspace, corpus)))


def status() -> None:
    """Show any fault of a service, the champions, the last and the next run, what would rerun, and the disk used."""
    from pcgflow.flows.history import next_run
    from pcgflow.upkeep.status import status_lines

    workspace = Workspace.find()
    for heading, text in status_lines(workspace, service_findings(workspace), next_run):
        print(f"{heading + ':':<10}{printable(text)}", flush=True)


def clean(
    dry_run: Annotated[bool, Option("--dry-run", help="Print what would be removed, and remove nothing.")] = False,
    days: Annotated[float | None, Option(min=0, max=36500, help="In place of retention.days.")] = None,
    versions: Annotated[int | None, Option(min=0, help="In place of retention.versions.")] = None,
) -> None:
    """Free the disk of old models, shards, checkpoints, artifacts and runs that nothing refers to."""
    from pcgflow.flows.history import delete_flow_runs
    from pcgflow.upkeep import cleaning
    from pcgflow.workspace.locks import exclusive
    from pcgflow.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    given = {name: value for name, value in {"days": days, "versions": versions}.items() if value is not None}
    params = params.model_copy(update={"retention": params.retention.model_copy(update=given)})
    failures = 0
    with exclusive(workspace):
        for line in cleaning.clean(workspace, params, delete_flow_runs, dry_run):
            print(printable(line), flush=True)
            failures += cleaning.FAILED in line
    if failures:
        raise PcgflowError("Not every part could be cleaned; mend what its line says, and clean again.")
