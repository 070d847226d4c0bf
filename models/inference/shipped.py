"""The models that come with the package: one for each task, and the screening model."""

from functools import cache
from pathlib import Path

from pcgflow.models.inference.model import Model

FOLDER = Path(__file__).parents[1] / "weights"
SCREENING = "screening"


@cache
def shipped_model(name: str) -> Model:
    """Return the model of a task, or with `SCREENING` the one that tells hearts from other sound."""
    return Model.load(FOLDER / name)
