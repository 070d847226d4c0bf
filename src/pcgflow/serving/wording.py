"""The words that the page shows of a recording and of a person."""

from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.notes import join_notes, verdict_sentence
from pcgflow.models.inference.result import PatientPrediction
from pcgflow.models.measuring.result import Measurement

_TIMINGS = {"systolic": "in systole", "diastolic": "in diastole", "both": "in systole and diastole"}
_FAIR_QUALITY, _GOOD_QUALITY = 0.5, 0.75


def describe_recording(row: Assessment, measured: Measurement) -> dict[str, object]:
    """Return a recording's `verdict`, its `tone`, its `note`, and its `facts` and `murmur` by their headings."""
    return {
        **_describe_verdict(row.task, row.label),
        "note": _as_sentence(join_notes([row.error, *row.notes, measured.note])),
        "facts": _list_facts(row, measured),
        "murmur": {"Murmur": _describe_murmur(measured)},
    }


def describe_person(row: PatientPrediction, threshold: float) -> dict[str, str]:
    """Return a person's `verdict`, its `tone`, and the `note` that explains it."""
    parts = [
        None if row.probability is None else f"score {row.probability:.2f}, against a threshold of {threshold:.2f}",
        f"it is clearest in {row.loudest}" if row.loudest and row.recordings > 1 else None,
        row.note,
    ]
    return {**_describe_verdict(row.task, row.label), "note": " ".join(map(_as_sentence, filter(None, parts)))}


def _describe_verdict(task: str, label: str | None) -> dict[str, str]:
    return {"verdict": verdict_sentence(task, label), "tone": "positive" if label == task else label or "failed"}


def _as_sentence(text: str | None) -> str:
    return f"{text[0].upper()}{text[1:].removesuffix('.')}." if text else ""


def _list_facts(row: Assessment, measured: Measurement) -> dict[str, str | None]:
    lengths = [measured.s1_ms, measured.systole_ms, measured.s2_ms, measured.diastole_ms]
    rhythm = "irregular" if measured.irregular else "regular"
    return {
        "Score": None if row.probability is None else f"{row.probability:.2f}",
        "Heart rate": f"{row.heart_rate_bpm:.0f} bpm" if row.heart_rate_bpm else None,
        "Timing": _TIMINGS.get(row.timing or ""),
        "Quality": None if row.quality is None else _describe_quality(row.quality),
        "Judged": f"{row.usable_seconds:.0f} s" if row.usable_seconds else None,
        "Rhythm": None if measured.irregular is None else f"{rhythm} (RMSSD {measured.rmssd_ms:.0f} ms)",
        "S1, systole, S2, diastole": None if None in lengths else ", ".join(f"{ms:.0f}" for ms in lengths) + " ms",
        "S1 over S2": None if measured.s1_s2_db is None else f"{measured.s1_s2_db:g} dB",
    }


def _describe_quality(quality: float) -> str:
    word = "poor" if quality < _FAIR_QUALITY else "fair" if quality < _GOOD_QUALITY else "good"
    return f"{word} ({quality:.2f})"


def _describe_murmur(measured: Measurement) -> str:
    hertz = f"around {measured.murmur_pitch_hz} Hz" if measured.murmur_pitch_hz else None
    pitch = f"{measured.murmur_pitch} pitch" if measured.murmur_pitch else hertz
    grade = f"grade {measured.murmur_grade}" if measured.murmur_grade else None
    return ", ".join(filter(None, [measured.murmur_timing, pitch, grade]))
