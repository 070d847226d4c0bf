"""Where a workspace keeps each recording's screening and each model's predictions, so that a run makes them once."""

from pcgflow.common.files import remove
from pcgflow.common.hashing import digest
from pcgflow.evaluation.predictions import Predictions
from pcgflow.flows.workspace.code_hash import code_digest
from pcgflow.flows.workspace.fingerprints import shipped_digest
from pcgflow.flows.workspace.paths import Workspace


def workspace_predictions(workspace: Workspace) -> Predictions:
    """Return the predictions of today's code. Those of other code, or of another screening, are deleted."""
    folder = workspace.state / "predictions" / digest([code_digest("evaluation.predictions"), shipped_digest()])
    for other in folder.parent.glob("*"):
        if other != folder:
            remove(other)
    return Predictions(workspace.root, folder)
