"""The results of a prediction. They stand apart from the code that makes them, so that they load without NumPy."""

from dataclasses import dataclass

PAUSES_OF_TIMING = {None: [], "systolic": ["systole"], "diastolic": ["diastole"], "both": ["systole", "diastole"]}


@dataclass(frozen=True)
class Prediction:
    """`label` is `normal`, the task's name or `unsure`; `probability` is that of the positive class."""

    path: str | None
    task: str
    label: str | None
    probability: float | None
    """Of the positive class. pcgnet's is calibrated as if half of all recordings were positive."""
    heart_rate_bpm: float | None
    model: str
    """The version, folder or shipped weights, and the architecture."""
    note: str | None
    """Why it is `unsure` and what to do; damage to the file; mains hum; whether the model is of simulated data."""
    error: str | None
    """Why the file could not be read."""
    timing: str | None = None
    """`systolic`, `diastolic` or `both`, where the answer is positive and the shipped `murmur` model can tell."""
    quality: float | None = None
    """From 0 to 1. Under one half, the answer is `unsure`."""
    usable_seconds: float | None = None
    """How much of the recording holds a heart, and was judged."""


@dataclass(frozen=True)
class PatientPrediction:
    """One verdict over all recordings of a person. The fields mean what those of `Prediction` do."""

    patient: str
    task: str
    label: str | None
    probability: float | None
    heart_rate_bpm: float | None
    model: str
    note: str | None
    error: str | None
    timing: str | None
    quality: float | None
    loudest: str | None
    """Where the verdict is positive, the path of the recording that shows it most clearly."""
    recordings: int
    usable_seconds: float | None = None
