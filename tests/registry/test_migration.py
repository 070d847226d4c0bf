import sqlite3
from contextlib import closing

import pytest
import sqlalchemy
from alembic import command
from mlflow.store.db.utils import _get_alembic_config

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import file_digest
from pcgflow.registry.migration import is_outdated, sqlite_uri
from pcgflow.registry.store import _follow_move
from support.workspaces import aliases, call, refusal


@pytest.fixture
def database(workspace):
    return workspace / "mlflow.db"


def downgrade(database, steps):
    engine, config = sqlalchemy.create_engine(sqlite_uri(database)), _get_alembic_config("")
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.downgrade(config, f"-{steps}")
    engine.dispose()


def test_the_registry_of_an_older_mlflow_is_migrated_after_a_backup(workspace, database):
    downgrade(database, 3)
    before = file_digest(database)
    for words in (["models"], ["predict", "examples"], ["run"]):
        assert "`pcgflow upgrade` backs it up" in refusal(workspace, "pcgflow", *words)
    assert "mlflow.db: migrate" in call(workspace, "pcgflow", "upgrade", "--dry-run").stdout
    assert file_digest(database) == before

    call(workspace, "pcgflow", "upgrade")
    (backup,) = workspace.glob(".pcgflow/backups/*/*.db")
    assert is_outdated(backup)
    assert aliases(workspace) == {"challenger": 1, "champion": 1}
    assert "up to date" in call(workspace, "pcgflow", "upgrade").stdout


def test_the_registry_of_a_newer_mlflow_is_refused_by_name(workspace, database):
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'later'")
    assert "newer MLflow" in refusal(workspace, "pcgflow", "upgrade")


def test_paths_are_not_rewritten_in_a_schema_that_keeps_them_elsewhere(database):
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'later'")
        connection.execute("ALTER TABLE model_versions RENAME storage_location TO place")
    before = file_digest(database)
    with pytest.raises(PcgflowError, match="move the workspace back"):
        _follow_move(database, "file:///elsewhere/mlartifacts")
    assert file_digest(database) == before
