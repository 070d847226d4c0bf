"""What one model makes of one recording, as values. Its verdict and its note follow from them."""

from dataclasses import dataclass, field

from pcgflow.models.inference.notes import join_notes, list_notes
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.verdict import verdict


@dataclass(frozen=True)
class Assessment:
    """A row of the table of predictions. The fields that `Prediction` has too mean the same there."""

    path: str | None
    task: str
    model: str
    threshold: float
    audio_digest: str | None = None
    """None for what does not count as a recording: an unreadable file, or one without the band of murmurs."""
    probability: float | None = None
    refusal: str | None = None
    """The key in `REASONS` of what makes it `unsure` at any threshold."""
    masking: float = 0.0
    noise: str = "other"
    """This and `masking` are those of the `Screening`."""
    quality: float | None = None
    usable_seconds: float | None = None
    heart_rate_bpm: float | None = None
    timing: str | None = None
    damage: tuple[str, ...] = ()
    """What was wrong with the file, in words."""
    remarks: tuple[str, ...] = ()
    """What else is to be said whatever the verdict, in words."""
    error: str | None = None
    fingerprint: str = field(default="", repr=False)
    """That of its audio, by which copies are found."""
    chest_site: str = ""
    site_correlation: float | None = None
    """That of the model's card. It says how a person's recordings are put together."""

    @property
    def label(self) -> str | None:
        """The task's name, `normal` or `unsure`, and None if the file cannot be read."""
        if self.error:
            return None
        is_positive, is_unsure = verdict(self.probability or 0.0, self.threshold, bool(self.refusal), self.masking)
        return "unsure" if is_unsure else self.task if is_positive else "normal"

    @property
    def reason(self) -> str | None:
        """The key in `REASONS` of why it is `unsure`, if it is."""
        return unsure_reason(self.refusal, self.noise) if self.label == "unsure" else None

    @property
    def notes(self) -> list[str]:
        """The parts of its note."""
        return list_notes(self.task, self.label, self.reason, [*self.damage, *self.remarks])

    @property
    def prediction(self) -> Prediction:
        """The row that users get."""
        return Prediction(
            path=self.path,
            task=self.task,
            label=self.label,
            probability=self.probability,
            heart_rate_bpm=self.heart_rate_bpm,
            model=self.model,
            note=join_notes(self.notes),
            error=self.error,
            timing=self.timing,
            quality=self.quality,
            usable_seconds=self.usable_seconds,
        )


def unsure_reason(refusal: str | None, noise: str) -> str:
    """Return the key in `REASONS` for an `unsure` recording. One that was not refused is masked."""
    return refusal or f"masked_by_{noise}"
