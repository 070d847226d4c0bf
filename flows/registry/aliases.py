"""What an alias names, without importing MLflow where that can be avoided: the import takes seconds."""

import sqlite3
from contextlib import closing

from pcgflow.corpora.tasks import TASKS
from pcgflow.flows.registry.names import registered_name
from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.paths import Workspace

_QUERY = """
    SELECT name, tag.value FROM registered_model_aliases alias
    LEFT JOIN (SELECT * FROM model_version_tags WHERE key = 'model_digest') tag USING (name, version)
    WHERE alias.alias = ?
"""


def aliased_digests(workspace: Workspace, alias: str) -> dict[str, str | None]:
    """For each task that has `alias`, the digest of that model."""
    if not tracking_server():
        if not workspace.database.exists():
            return {}
        try:
            with closing(sqlite3.connect(f"{workspace.database.as_uri()}?mode=ro", uri=True)) as database:
                found = dict(database.execute(_QUERY, [alias]))
            return {task: found[registered_name(task)] for task in TASKS if registered_name(task) in found}
        except sqlite3.Error:
            pass  # Another schema, which MLflow itself knows.
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace)
    return {task: version.tags.get("model_digest") for task in TASKS if (version := registry.aliased(task, alias))}
