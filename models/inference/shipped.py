"""The classifiers that come with the package, one for each task."""

from functools import cache

from pcgflow.common.numeric import expit
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.combining import calibrated
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis

_SURE_OF_BOTH = 0.7
_CLEAR_RATIO = 1.5
"""Unless one timing is this much likelier than the other, naming it would be a guess."""


@cache
def shipped_model(task: str) -> Model:
    """Return the model of a task."""
    return Model.load(SHIPPED_FOLDER / task)


def murmur_timing(analysis: Analysis, is_murmur: bool) -> str | None:
    """Return when in the beat the shipped model finds a murmur. Unless `is_murmur` is known, it may find none."""
    model = shipped_model("murmur")
    murmur, systolic, diastolic = expit(analysis.outputs_of(model)["logits"].astype(float)).mean(axis=0)
    if not is_murmur and calibrated(murmur, model.card.calibration) < model.card.threshold:
        return None
    if min(systolic, diastolic) > _SURE_OF_BOTH:
        return "both"
    if max(systolic, diastolic) < _CLEAR_RATIO * min(systolic, diastolic):
        return None
    return "systolic" if systolic >= diastolic else "diastolic"
