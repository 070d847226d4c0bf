"""Opening MLflow: the server in `MLFLOW_TRACKING_URI`, or the workspace's SQLite file wherever it has moved."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.files import replacing
from pcgflow.common.service_faults import sqlite_fault
from pcgflow.registry.migration import require_current, sqlite_uri
from pcgflow.workspace.dvc import CALLER_VARIABLE
from pcgflow.workspace.environment import private_mlflow, tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import registry_names

_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


_VIEW = {"mlflow.experimentKind": "custom_model_development"}
"""Without this tag, MLflow's page opens an experiment in its view for GenAI."""
_ARTIFACTS = "mlartifacts"


def read_store(workspace: Workspace) -> MlflowClient:
    """Return a client of a store that exists, and write nothing to it."""
    if uri := tracking_server():
        with _failing_soon():
            client = MlflowClient(uri)
            client.search_registered_models(max_results=1)
            return client
    require_current(workspace.database)
    return MlflowClient(sqlite_uri(workspace.database), sqlite_uri(workspace.database))


def local_path(workspace: Workspace, stored: Path) -> Path:
    """Return where a file is now, which the workspace's own store names by where the workspace once was."""
    if tracking_server() or _ARTIFACTS not in stored.parts:
        return stored
    inside = stored.parts[len(stored.parts) - stored.parts[::-1].index(_ARTIFACTS) :]
    return workspace.home.joinpath(_ARTIFACTS, *inside)


@contextmanager
def _failing_soon() -> Iterator[None]:
    """A command fails soon if the server is not there. In the middle of a run, MLflow's client waits for it."""
    try:
        with nullcontext() if CALLER_VARIABLE in os.environ else private_mlflow():
            yield
    except MlflowException as error:
        raise PcgflowError(explain(error)) from error


def open_store(workspace: Workspace) -> tuple[MlflowClient, str]:
    """Return a client, and the ID of the workspace's experiment. What is missing is created."""
    name = registry_names(workspace).experiment
    if uri := tracking_server():
        with _failing_soon():
            client = MlflowClient(uri)
            return client, _experiment(client, name, None)
    database = workspace.database
    artifacts = (workspace.home / _ARTIFACTS).as_uri()
    with FileLock(workspace.state / "mlflow.lock"):
        if not database.exists():
            _create(database, artifacts)
        require_current(database)
        try:
            _follow_move(database, artifacts)
        except sqlite3.Error as error:
            raise PcgflowError(sqlite_fault(str(error), database) or f"{database}: {error}; restore a copy.") from error
        client = MlflowClient(sqlite_uri(database), sqlite_uri(database))
        return client, _experiment(client, name, artifacts)


def _experiment(client: MlflowClient, name: str, artifacts: str | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        try:
            return client.create_experiment(name, artifacts, _VIEW)
        except MlflowException:
            experiment = client.get_experiment_by_name(name)  # Another workspace may just have made it.
            if experiment is None:
                raise
    if experiment.lifecycle_stage == "active":
        for tag in _VIEW.keys() - experiment.tags.keys():
            client.set_experiment_tag(experiment.experiment_id, tag, _VIEW[tag])
    return str(experiment.experiment_id)


def _create(database: Path, artifacts: str) -> None:
    """Under another name first: a database whose creation was cut short cannot be opened again."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with replacing(database) as draft:
        Path(f"{draft}-journal").unlink(missing_ok=True)
        store = SqlAlchemyStore(sqlite_uri(draft), artifacts)
        store.engine.dispose()


def _follow_move(database: Path, artifacts: str) -> None:
    """MLflow stores absolute paths, and its client cannot change them. So SQL points them at the workspace's place."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        query = "SELECT artifact_location FROM experiments WHERE artifact_location LIKE ? ORDER BY experiment_id"
        (before,) = connection.execute(query, [f"file:%/{_ARTIFACTS}"]).fetchone() or (artifacts,)
        if before != artifacts:
            _require_path_columns(connection, database)
            for table, column in _PATH_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :now || substr({column}, length(:before) + 1) "
                    f"WHERE substr({column}, 1, length(:before)) = :before",
                    {"now": artifacts, "before": before},
                )


def _require_path_columns(connection: sqlite3.Connection, database: Path) -> None:
    """Check that this schema has every column, before any is changed."""
    query = "SELECT 1 FROM pragma_table_info(?) WHERE name = ?"
    if not all(connection.execute(query, place).fetchone() for place in _PATH_COLUMNS):
        raise PcgflowError(
            f"The workspace has moved, and this MLflow keeps the paths in {database} in a way that pcgflow does not "
            "know; move the workspace back, or upgrade pcgflow."
        )
