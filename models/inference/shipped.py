"""The classifiers that come with the package, one for each task."""

from functools import cache

from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.model import Model


@cache
def shipped_model(task: str) -> Model:
    """Return the model of a task."""
    return Model.load(SHIPPED_FOLDER / task)
