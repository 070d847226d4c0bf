"""The schema of a workspace's mlflow.db, which each MLflow release may change."""

import importlib.resources
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import cache
from pathlib import Path
from urllib.parse import quote

from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import DatabaseError

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.service_faults import sqlite_fault


def sqlite_uri(database: Path) -> str:
    """Return the address under which MLflow opens a database file."""
    return f"sqlite:///{quote(database.as_posix(), safe='/:')}"


@cache
def _known_revisions() -> list[str]:
    """Of the installed MLflow's schema, newest first."""
    scripts = ScriptDirectory(str(importlib.resources.files("mlflow.store.db_migrations")))
    return [script.revision for script in scripts.walk_revisions()]


def is_outdated(database: Path) -> bool:
    """Return whether an older MLflow wrote the database. Raises if a newer one did."""
    if not database.exists():
        return False
    try:
        with create_engine(sqlite_uri(database), poolclass=NullPool, connect_args={"timeout": 60}).connect() as opened:
            revisions = list(MigrationContext.configure(opened).get_current_heads())
    except DatabaseError as error:
        if fault := sqlite_fault(str(error), database):
            raise PcgflowError(fault) from error
        revisions = []
    if not revisions:
        raise PcgflowError(f"{database} cannot be read as MLflow's database; restore a copy.")
    if not set(revisions) <= set(_known_revisions()):
        raise PcgflowError(f"{database} was written by a newer MLflow than the installed one; upgrade MLflow.")
    return revisions != _known_revisions()[:1]


def require_current(database: Path) -> None:
    """Refuse an outdated database, which MLflow would refuse too, or migrate without a backup."""
    if is_outdated(database):
        raise PcgflowError(f"{database} is of an older MLflow; `pcgflow upgrade` backs it up and migrates it.")


def migrate(database: Path, backup: Path) -> None:
    """Copy the database into the folder `backup`, and bring it to the installed MLflow's schema.

    MLflow's migrations are no transactions, so they run on a copy, which then replaces the content in one step.
    """
    with replacing(backup / database.name) as draft:
        _copy(database, draft)
    migrated = backup / "migrating.db"
    try:
        _copy(database, migrated)
        command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", sqlite_uri(migrated)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode or is_outdated(migrated):
            log = backup / "migration.log"
            log.write_text(done.stderr, encoding="utf-8")
            raise PcgflowError(f"MLflow could not migrate {database}, which is unchanged; see {log}.")
        _copy(migrated, database)
    finally:
        migrated.unlink(missing_ok=True)


def _copy(source: Path, target: Path) -> None:
    """Through SQLite, which gives a consistent copy even while a server has either file open."""
    with closing(sqlite3.connect(source, timeout=60)) as old, closing(sqlite3.connect(target, timeout=60)) as new:
        old.backup(new)
