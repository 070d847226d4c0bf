"""The models that come with the package: one for each task, and the screening model."""

from functools import cache

from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.model import Model

SCREENING = "screening"


@cache
def shipped_model(name: str) -> Model:
    """Return the model of a task, or with `SCREENING` the one that tells hearts from other sound."""
    return Model.load(SHIPPED_FOLDER / name)
