"""What an alias names, without importing MLflow where that can be avoided: the import takes seconds."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.flows.workspace.registry_names import registry_names

_SQLITE = "sqlite:///"
SCHEMA_VERSION = "f4a9b2c7d1e6"
"""That of MLflow 3.18, for which the query is written."""
_QUERY = """
    SELECT name, tag.value FROM registered_model_aliases alias
    LEFT JOIN (SELECT * FROM model_version_tags WHERE key = 'model_digest') tag USING (name, version)
    WHERE alias.alias = ?
"""


def store_exists(workspace: Workspace) -> bool:
    """Return False for a registry on disk that holds no model yet. MLflow would create it on opening it."""
    address = tracking_server()
    if address is None:
        return workspace.database.exists()
    if address.startswith(_SQLITE):
        return Path(address.removeprefix(_SQLITE).partition("?")[0]).exists()
    parts = urlsplit(address)
    is_folder = parts.scheme == "file" or (len(parts.scheme) < 2 and address != "databricks")
    if is_folder:
        from urllib.request import url2pathname  # It takes longer to import than a prediction.

        folder = Path(url2pathname(parts.path) if parts.scheme == "file" else address)
        return any(folder.glob(f"models/{registry_names(workspace).model('*')}"))
    return True


def aliased_digests(workspace: Workspace, alias: str) -> dict[str, str | None]:
    """Return, for each task that has `alias`, the digest of that model."""
    if not store_exists(workspace):
        return {}
    found = None if tracking_server() else _digests_from_sqlite(workspace, alias)
    return _digests_from_mlflow(workspace, alias) if found is None else found


def _digests_from_sqlite(workspace: Workspace, alias: str) -> dict[str, str | None] | None:
    """None for a schema that the query was not written for, which MLflow itself knows."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{workspace.database.as_uri()}?mode=ro", uri=True)) as database,
    ):
        if database.execute("SELECT version_num FROM alembic_version").fetchall() == [(SCHEMA_VERSION,)]:
            found, names = dict(database.execute(_QUERY, [alias])), registry_names(workspace)
            return {task: found[names.model(task)] for task in names.tasks(found)}
    return None


def _digests_from_mlflow(workspace: Workspace, alias: str) -> dict[str, str | None]:
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace, read_only=True)
    versions = {task: registry.aliased(task, alias) for task in registry.tasks()}
    return {task: version.tags.get("model_digest") for task, version in versions.items() if version}
