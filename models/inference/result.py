"""The result of a prediction. It stands apart from the code that makes it, so that it loads without NumPy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prediction:
    """`label` is `normal`, the task's name or `unsure`; `probability` is that of the ill class."""

    path: str | None
    task: str
    label: str | None
    probability: float | None
    heart_rate_bpm: float | None
    model: str
    note: str | None
    error: str | None
