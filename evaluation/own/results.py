"""The results of `evaluate` and `adapt`. They stand apart from the code that makes them, to load without NumPy."""

from dataclasses import InitVar, dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

METRICS = ("auroc", "sensitivity", "specificity", "macc")


@dataclass(frozen=True)
class Evaluation:
    """A model's metrics on labelled recordings. One that cannot be had, as with one class only, is None."""

    task: str
    model: str
    recordings: int
    patients: int
    unsure: float
    """The share of the recordings. Each counts as wrong in `sensitivity`, `specificity` and `macc`."""
    auroc: float | None
    """Per recording, like each metric without `patient_` in front."""
    sensitivity: float | None
    specificity: float | None
    macc: float | None
    """The mean of sensitivity and specificity."""
    patient_auroc: float | None
    """Per person, who is positive if any of their recordings is."""
    patient_sensitivity: float | None
    patient_specificity: float | None
    patient_macc: float | None
    intervals: dict[str, list[float]]
    """Both ends of the 95% interval of each of these eight metrics."""
    ill_recordings: int
    """The positive ones."""
    ill_patients: int
    too_few: str | None
    """What is missing, where there are too few people to tell."""
    heard_patients: int
    """Those whom the model had seen before."""
    sources: list[dict[str, Any]]
    """The metrics of each source."""
    sites: list[dict[str, Any]]
    """The metrics of each chest site."""
    mistakes: list[dict[str, Any]]
    """The most confident wrong predictions of each kind, each of another person."""
    left_out: dict[str, str]
    """The cause, for each file that is missing or unreadable, or whose person is in `seen_left_out`."""
    unsure_positive: float | None = None
    unsure_negative: float | None = None
    """The share of `unsure` among the recordings of each class."""
    threshold: float | None = None
    """The model's, or the one for new people at the sensitivity that was asked for."""
    ppv: float | None = None
    """The positive predictive value."""
    npv: float | None = None
    """The negative predictive value."""
    prevalence: float | None = None
    """That of PPV and NPV: the sample's, unless another was asked for."""
    brier: float | None = None
    """The mean squared error of the probabilities."""
    average_precision: float | None = None
    """The area under the precision-recall curve."""
    patient_ppv: float | None = None
    patient_npv: float | None = None
    patient_prevalence: float | None = None
    patient_brier: float | None = None
    patient_average_precision: float | None = None
    confusion: dict[str, dict[str, dict[str, int]]] = field(default_factory=dict)
    """Counts of `recordings` and of `patients`, by the truth and then by the verdict."""
    subgroups: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    """Metrics by column, and then by its value."""
    confounders: list[dict[str, Any]] = field(default_factory=list)
    """Each `column` that predicts the label without audio, with its `auroc`."""
    suspects: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The `recordings` and `patients` whose labels the predictions contradict most firmly. None is locked."""
    among_positives: dict[str, Any] | None = None
    """With several tasks, the metrics among those who have any of the diagnoses."""
    operating_point: dict[str, float] | None = None
    """The `target` sensitivity, and for comparison the model's own threshold with its metrics per person."""
    against: dict[str, Any] | None = None
    """Another model's metrics, `ours` on the same people, and our lead as `difference`, with paired `intervals`."""
    unlabelled: list[str] = field(default_factory=list)
    """The audio files that have no label for the task."""
    if TYPE_CHECKING:
        predictions: Any = None
    else:
        predictions: InitVar[Any] = None
        """A DataFrame with a row for each recording. It is no field, so that `asdict` gives what JSON can hold."""

        def __post_init__(self, predictions: Any) -> None:
            object.__setattr__(self, "predictions", predictions)

    unlabelled_because: dict[str, str] = field(default_factory=dict)
    """The cause for each of those."""
    findings: list[dict[str, Any]] = field(default_factory=list)
    """What a reader must know. Each has its `text`, a `topic`, and whether it is a `warning`."""
    people_known: bool = True
    """If nothing tells who is who, `patients` counts recordings, and there is no metric per person and no interval."""
    split: str | None = None
    """The split that was asked for."""
    outside_split: int = 0
    """How many recordings are of other splits."""
    seen_left_out: list[str] = field(default_factory=list)
    """The people of the test set who are left out, since the model has seen them in training."""
    unsure_recordings: list[dict[str, Any]] = field(default_factory=list)
    """Each `file` that is `unsure`, with its `patient`, its `label` and the `reason`."""

    def _repr_html_(self) -> str:
        """A notebook shows this."""
        header = "".join(f"<th>{name}</th>" for name in ("per", *METRICS))
        rows = "".join(
            f"<tr><th>{unit}</th>{''.join(f'<td>{self._with_interval(prefix + name)}</td>' for name in METRICS)}</tr>"
            for unit, prefix in (("recording", ""), ("patient", "patient_"))
        )
        about = f"{self.model} on {self.recordings} recordings of {self.patients} people, {self.unsure:.1%} unsure"
        warning = "".join(f"<p>{escape(finding['text'])}</p>" for finding in self.findings)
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
    """The starting model on the same people."""
    after: Evaluation
    """From folds by patient, each predicted by a model that was chosen and fitted without it."""
    gained: bool
    """Whether `after` is clearly ahead."""
    change: str
    """What the saved model has: `none`, `threshold` or `head`."""
    conclusion: str
    """The outcome in a sentence."""
    out: str
    """The folder of the saved model."""
    test: Evaluation | None = None
    """The saved model on your own test set, if the folder has one. Those people are in neither `before` nor `after`."""

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.conclusion)}</p>{self.before._repr_html_()}{self.after._repr_html_()}"
