"""The results of `evaluate` and `adapt`. They stand apart from the code that makes them, to load without NumPy."""

from dataclasses import InitVar, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("auroc", "sensitivity", "specificity", "macc")


@dataclass(frozen=True)
class Evaluation:
    """A model's metrics on labelled recordings. A figure that cannot be had, as with one class only, is None."""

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
    """Both ends of the 95% interval of each of these eight metrics."""
    ill_recordings: int
    ill_patients: int
    too_few: str | None
    """What is missing, where there are too few people to tell."""
    heard_patients: int
    """Those whom the model had seen before."""
    sources: list[dict[str, Any]]
    sites: list[dict[str, Any]]
    mistakes: list[dict[str, Any]]
    """The surest wrong answers of each kind, each of another person."""
    left_out: dict[str, str]
    """The cause, for each file that is missing or unreadable."""
    unsure_positive: float | None = None
    unsure_negative: float | None = None
    """The share of `unsure` among the recordings of each class."""
    predictions: InitVar["pd.DataFrame | None"] = None
    """A row for each recording. It is no field, so that `asdict` still gives what JSON can hold."""

    def __post_init__(self, predictions: "pd.DataFrame | None") -> None:
        object.__setattr__(self, "predictions", predictions)

    def _repr_html_(self) -> str:
        """A notebook shows this."""
        header = "".join(f"<th>{name}</th>" for name in ("per", *METRICS))
        rows = "".join(
            f"<tr><th>{unit}</th>{''.join(f'<td>{self._with_interval(prefix + name)}</td>' for name in METRICS)}</tr>"
            for unit, prefix in (("recording", ""), ("patient", "patient_"))
        )
        about = f"{self.model} on {self.recordings} recordings of {self.patients} people, {self.unsure:.1%} unsure"
        warning = f"<p>These are {self.too_few}.</p>" if self.too_few else ""
        return f"<p>{escape(f'{self.task}: {about}')}</p><table><tr>{header}</tr>{rows}</table>{warning}"

    def _with_interval(self, name: str) -> str:
        if name not in self.intervals:
            return ""
        low, high = self.intervals[name]
        return f"{getattr(self, name):.3f} ({low:.2f} to {high:.2f})"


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

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.conclusion)}</p>{self.before._repr_html_()}{self.after._repr_html_()}"
