import csv
import logging
import os
import sqlite3
from contextlib import closing

from pcgflow.corpora.settings import TASKS
from pcgflow.flows.params import Params
from pcgflow.flows.workspace import Workspace
from pcgflow.models.card import model_digest

log = logging.getLogger(__name__)

_CHALLENGERS = """
    SELECT tag.value FROM registered_model_aliases alias JOIN model_version_tags tag USING (name, version)
    WHERE alias.alias = 'challenger' AND tag.key = 'model_digest'
"""


def _challenger_digests(workspace: Workspace) -> set[str]:
    """The embedded store is read directly: importing MLflow would be half of a `dvc repro` with nothing to do."""
    if os.environ.get("MLFLOW_TRACKING_URI"):
        from pcgflow.flows.registry import Registry

        registry = Registry(workspace)
        versions = [registry.aliased(task, "challenger") for task in TASKS]
        return {version.tags.get("model_digest", "") for version in versions if version}
    try:
        with closing(sqlite3.connect(f"{workspace.database.as_uri()}?mode=ro", uri=True)) as database:
            return {found for (found,) in database.execute(_CHALLENGERS)}
    except sqlite3.Error:  # No store yet, or another schema: `run` asks MLflow itself.
        return set()


def pending(workspace: Workspace) -> list[dict[str, str]]:
    """The leaderboard's test rows of the best models that are not yet their task's challenger."""
    with (workspace.reports / "leaderboard.csv").open(encoding="utf-8") as file:
        best = [row for row in csv.DictReader(file) if row["rank"] == "1" and row["split"] == "test"]
    current = _challenger_digests(workspace)
    return [row for row in best if model_digest(workspace.model(row["task"], row["architecture"])) not in current]


def run(workspace: Workspace, params: Params) -> None:
    from pcgflow.flows.packaging import register_model
    from pcgflow.flows.registry import Registry

    registry = Registry(workspace)
    for row in pending(workspace):
        task, folder = row["task"], workspace.model(row["task"], row["architecture"])
        wanted = model_digest(folder)
        with registry.lock:
            version = next(
                (known for known in registry.versions(task) if known.tags.get("model_digest") == wanted), None
            )
            version = version or register_model(workspace, registry, folder, row)
            registry.point(version, "challenger")
        log.info("%s (%s) is the challenger.", version.name, row["architecture"])
