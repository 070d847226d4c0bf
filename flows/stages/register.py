import csv
import logging

from pcgflow.flows.registry.aliases import aliased_digests
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import model_digest

log = logging.getLogger(__name__)


def pending(workspace: Workspace) -> list[dict[str, str]]:
    """The leaderboard's test rows of the best models that are not yet their task's challenger."""
    with (workspace.reports / "leaderboard.csv").open(encoding="utf-8") as file:
        best = [row for row in csv.DictReader(file) if row["rank"] == "1" and row["split"] == "test"]
    current = aliased_digests(workspace, "challenger")
    best = [{**row, "digest": model_digest(workspace.model(row["task"], row["architecture"]))} for row in best]
    return [row for row in best if row["digest"] != current.get(row["task"])]


def run(workspace: Workspace, params: Params) -> None:
    from pcgflow.flows.registry.registration import register_model
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace)
    for row in pending(workspace):
        task, folder = row["task"], workspace.model(row["task"], row["architecture"])
        with registry.lock:
            version = next((v for v in registry.versions(task) if v.tags.get("model_digest") == row["digest"]), None)
            version = version or register_model(workspace, registry, folder, row)
            registry.point(version, "challenger")
        log.info("%s (%s) is the challenger.", version.name, row["architecture"])
