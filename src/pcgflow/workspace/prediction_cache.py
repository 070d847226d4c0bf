"""Where a workspace keeps each recording's screening and each model's predictions, so that a run makes them once."""

from pcgflow.common.files import remove
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.workspace.code_hash import code_digest
from pcgflow.workspace.paths import Workspace


def prediction_cache(workspace: Workspace) -> ScreeningCache:
    """Return the cache of today's code. Those of other code, or of another screening, are deleted."""
    folder = workspace.state / "predictions" / code_digest("evaluation.model_predictions")
    for other in folder.parent.glob("*"):
        if other != folder:
            remove(other)
    return ScreeningCache(workspace.root, folder)
