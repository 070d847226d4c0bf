"""The models that come with the package: one for each task, and the listener."""

from functools import cache
from pathlib import Path

from pcgflow.models.inference.model import Model

FOLDER = Path(__file__).parents[1] / "weights"
SCREENING = "screening"


@cache
def shipped_model(name: str) -> Model:
    return Model.load(FOLDER / name)
