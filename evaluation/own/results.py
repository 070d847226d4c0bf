"""The results of `evaluate` and `adapt`. They stand apart from the code that makes them, to load without NumPy."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Evaluation:
    """A model's figures on labelled recordings. A figure that cannot be had, as with one class only, is None."""

    task: str
    model: str
    recordings: int
    patients: int
    unsure: float
    """The share of the recordings. Each counts as wrong in `sensitivity`, `specificity` and `macc`."""
    auroc: float | None
    sensitivity: float | None
    specificity: float | None
    macc: float | None
    patient_auroc: float | None
    patient_sensitivity: float | None
    patient_specificity: float | None
    patient_macc: float | None
    intervals: dict[str, list[float]]
    """Both ends of the 95% interval of each of these eight figures."""
    ill_recordings: int
    ill_patients: int
    too_few: str | None
    """What is missing, where there are too few people to tell."""
    heard_patients: int
    """Those whom the model had heard before."""
    sources: list[dict[str, Any]]
    sites: list[dict[str, Any]]
    mistakes: list[dict[str, Any]]
    """The surest wrong answers of each kind, each of another person."""
    left_out: dict[str, str]
    """The cause, for each file that is missing or unreadable."""


@dataclass(frozen=True)
class Adaptation:
    """What adapting a model did."""

    before: Evaluation
    after: Evaluation
    """From folds by patient, each answered by a model that was chosen and fitted without it."""
    gained: bool
    """Whether `after` is clearly ahead."""
    change: str
    """What the saved model has: `none`, `threshold` or `head`."""
    conclusion: str
    out: str
