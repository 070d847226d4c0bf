"""Where a workspace keeps what its runs need many times, so that they make it once."""

from pathlib import Path

from pcgflow.common.files import remove
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.workspace.code_hash import code_digest
from pcgflow.workspace.paths import Workspace


def prediction_cache(workspace: Workspace) -> ScreeningCache:
    """Return the cache of each recording's screening and each model's predictions."""
    return ScreeningCache(workspace.root, _of_todays_code(workspace, "predictions", "evaluation.model_predictions"))


def clips_folder(workspace: Workspace) -> Path:
    """Return the folder of the clips that the augmentation generates."""
    return _of_todays_code(workspace, "clips", "models.training.augmentation.bank")


def _of_todays_code(workspace: Workspace, name: str, module: str) -> Path:
    """A folder that is named for the code that fills it. Those of other code are deleted."""
    folder = workspace.state / name / code_digest(module)
    for other in folder.parent.glob("*"):
        if other != folder:
            remove(other)
    return folder
