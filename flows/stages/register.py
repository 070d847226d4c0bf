import csv
import logging

from pcgflow.flows.params import Params
from pcgflow.flows.registry import Registry
from pcgflow.flows.workspace import Workspace
from pcgflow.models.card import model_digest

log = logging.getLogger(__name__)


def pending(workspace: Workspace) -> list[dict[str, str]]:
    """The leaderboard's test rows of the best models that are not yet their task's challenger."""
    registry = Registry(workspace)
    with (workspace.reports / "leaderboard.csv").open(encoding="utf-8") as file:
        best = [row for row in csv.DictReader(file) if row["rank"] == "1" and row["split"] == "test"]
    challengers = {row["task"]: registry.aliased(row["task"], "challenger") for row in best}
    return [
        row
        for row in best
        if (challenger := challengers[row["task"]]) is None
        or challenger.tags.get("model_digest") != model_digest(workspace.model(row["task"], row["architecture"]))
    ]


def run(workspace: Workspace, params: Params) -> None:
    from pcgflow.flows.packaging import register_model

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
