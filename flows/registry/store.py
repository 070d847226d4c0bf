"""Opening MLflow: the server in `MLFLOW_TRACKING_URI`, or the workspace's SQLite file wherever it has moved."""

import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.flows.registry.migration import require_current, sqlite_uri
from pcgflow.flows.registry.names import EXPERIMENT
from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.paths import Workspace

_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def open_store(workspace: Workspace) -> tuple[MlflowClient, str]:
    """Return a client, and the ID of pcgflow's experiment."""
    if uri := tracking_server():
        try:
            client = MlflowClient(uri)
            found = client.get_experiment_by_name(EXPERIMENT)
            return client, found.experiment_id if found else client.create_experiment(EXPERIMENT)
        except MlflowException as error:
            raise PcgflowError(
                f"MLflow at MLFLOW_TRACKING_URI cannot be used ({error.error_code}); start it, or unset that variable."
            ) from error
    database = workspace.database
    artifacts = (workspace.home / "mlartifacts").as_uri()
    with FileLock(workspace.state / "mlflow.lock"):
        if not database.exists():
            _create(database, artifacts)
        require_current(database)
        experiment = _follow_move(database, artifacts)
    client = MlflowClient(sqlite_uri(database), sqlite_uri(database))
    return client, experiment or client.create_experiment(EXPERIMENT, artifacts)


def _create(database: Path, artifacts: str) -> None:
    """Under another name first: a database whose creation was cut short cannot be opened again."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with replacing(database) as draft:
        Path(f"{draft}-journal").unlink(missing_ok=True)
        store = SqlAlchemyStore(sqlite_uri(draft), artifacts)
        store.create_experiment(EXPERIMENT, artifacts)
        store.engine.dispose()


def _follow_move(database: Path, artifacts: str) -> str | None:
    """MLflow stores absolute paths; point them at where the workspace is now. Returns the experiment's ID."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        query = "SELECT experiment_id, artifact_location FROM experiments WHERE name = ?"
        experiment, before = connection.execute(query, [EXPERIMENT]).fetchone() or (None, artifacts)
        if before != artifacts:
            for table, column in _PATH_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :now || substr({column}, length(:before) + 1) "
                    f"WHERE substr({column}, 1, length(:before)) = :before",
                    {"now": artifacts, "before": before},
                )
    return None if experiment is None else str(experiment)
