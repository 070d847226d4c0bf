"""What an alias names, without importing MLflow where that can be avoided: the import takes seconds."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.flows.workspace.registry_names import registry_names

_SQLITE = "sqlite:///"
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
    if not tracking_server():
        try:
            return _digests_from_sqlite(workspace, alias)
        except sqlite3.Error:
            pass  # Another schema, which MLflow itself knows.
    return _digests_from_mlflow(workspace, alias)


def _digests_from_sqlite(workspace: Workspace, alias: str) -> dict[str, str | None]:
    with closing(sqlite3.connect(f"{workspace.database.as_uri()}?mode=ro", uri=True)) as database:
        found = dict(database.execute(_QUERY, [alias]))
    names = registry_names(workspace)
    return {task: found[names.model(task)] for task in names.tasks(found)}


def _digests_from_mlflow(workspace: Workspace, alias: str) -> dict[str, str | None]:
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace, read_only=True)
    versions = {task: registry.aliased(task, alias) for task in registry.tasks()}
    return {task: version.tags.get("model_digest") for task, version in versions.items() if version}
