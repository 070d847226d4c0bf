"""A row of `measure`. It stands apart from the code that makes it, so that it loads without NumPy."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Measurement:
    """What was measured in a recording. A value that it cannot support is None, and `note` says why."""

    path: str | None
    heart_rate_bpm: float | None = None
    beats: int | None = None
    """The whole cycles that were measured."""
    s1_ms: float | None = None
    """Like the other lengths, a trimmed mean over the beats."""
    systole_ms: float | None = None
    """From the end of S1 to the start of S2."""
    s2_ms: float | None = None
    diastole_ms: float | None = None
    """From the end of S2 to the next S1."""
    s1_s2_db: float | None = None
    """How much louder S1 is than S2."""
    rmssd_ms: float | None = None
    """The root mean square of the differences between successive cycles."""
    irregular: bool | None = None
    """Whether `rmssd_ms` is 17% of the mean cycle or more. A child's breathing can cause that, too."""
    murmur_timing: str | None = None
    """Such as `holosystolic` or `early diastolic`."""
    murmur_pitch_hz: float | None = None
    """The centre of the frequencies at which the murmur stands clear of the floor."""
    murmur_level_db: float | None = None
    """Over the louder of S1 and S2."""
    murmur_pitch: str | None = None
    """`low`, or `medium or high`. For systolic murmurs only, like the grade."""
    murmur_grade: str | None = None
    """`I or II`, or `III or more`, on Levine's scale."""
    murmur_probability: float | None = None
    """That of the shipped `murmur` model."""
    quality: float | None = None
    """This and the next three are as in `Prediction`."""
    usable_seconds: float | None = None
    note: str | None = None
    error: str | None = None


COLUMNS = [field.name for field in fields(Measurement)]
PATIENT_COLUMNS = ["patient", *COLUMNS[1:], "loudest", "recordings"]
