"""Measuring a recording, from the same analysis that gives its verdict."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.recording import S1, S2
from pcgflow.features.median_beat import STATE_OF_STEP
from pcgflow.features.segmentation.segmenter import SURE_CONFIDENCE
from pcgflow.models.classifier import OnAnalysis, Outcome, shipped_classifier
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.notes import join_notes
from pcgflow.models.inference.patients import combine_recordings, distinct_recordings
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.murmur import describe_murmur
from pcgflow.models.measuring.result import PATIENT_COLUMNS, Measurement
from pcgflow.models.measuring.rhythm import IRREGULAR_FROM, cycle_lengths, rmssd_s

if TYPE_CHECKING:
    from pcgflow.corpora.own.reading import Reading

TOO_FAINT = "the murmur is too faint to give its frequency in Hz"
_LENGTHS = ("s1_ms", "systole_ms", "s2_ms", "diastole_ms")
_TRIMMED_SHARE = 0.2
"""States last whole frames of 20 ms. A trimmed mean is finer than their median, and as safe from a misplaced one."""


def measure_analysis(analysis: Analysis, murmur: Assessment) -> tuple[Measurement, list[str]]:
    """Return a recording's measurements, and why any are missing. `murmur` is the shipped murmur model's row."""
    values: dict[str, Any] = {"quality": murmur.quality, "usable_seconds": murmur.usable_seconds}
    if not analysis.screening.has_heartbeat:
        return Measurement(murmur.path, **values, note=join_notes(murmur.notes)), []
    values |= {"heart_rate_bpm": murmur.heart_rate_bpm, "murmur_probability": murmur.probability}
    notes: list[str] = []
    cycles, beat = analysis.beats.cycles(), analysis.median_beat
    if beat is None or analysis.beats.confidence < SURE_CONFIDENCE:
        notes.append("it has no whole beat to measure" if beat is None else "S1 and S2 are too unclear to measure")
        values["murmur_timing"] = murmur.timing and murmur.timing.replace("both", "systolic and diastolic")
    else:
        lengths = np.sort(np.diff(cycles), axis=0)
        cut = int(_TRIMMED_SHARE * len(lengths))
        values |= dict(
            zip(_LENGTHS, (1000 * lengths[cut : len(lengths) - cut].mean(axis=0)).round().tolist(), strict=True)
        )
        power = (10 ** (beat / 10)).sum(axis=1)
        s1, s2 = (power[state == STATE_OF_STEP].max() for state in (S1, S2))
        values |= {"beats": len(cycles), "s1_s2_db": round(float(10 * np.log10(s1 / s2)), 1), **_rhythm(analysis)}
        if "irregular" not in values:
            notes.append("too few successive beats to tell the rhythm")
        if murmur.timing:
            values |= describe_murmur(beat, murmur.timing, analysis.band_hz)
            notes += [] if values["murmur_pitch_hz"] else [TOO_FAINT]
    if murmur.label == "murmur" and not murmur.timing:
        notes.append("it has a murmur, but when in the beat is unclear")
    return Measurement(murmur.path, **values, note=join_notes([*murmur.notes, *notes])), notes


def _rhythm(analysis: Analysis) -> dict[str, Any]:
    lengths = cycle_lengths(analysis.network_outputs["logits"], analysis.network_outputs["usable"])
    rmssd = rmssd_s(lengths)
    if rmssd is None:
        return {}
    return {"rmssd_ms": round(1000 * rmssd, 1), "irregular": bool(rmssd / np.nanmean(lengths) >= IRREGULAR_FROM)}


def measurement_rows(
    inputs: Sequence[Input], by: str, reading: "Reading | None" = None, also: OnAnalysis | None = None
) -> Iterator[dict[str, Any]]:
    """Return the rows of `measure`, for each recording, whatever is wrong with it, or for each patient."""

    def measure(given: Input, analysis: Analysis, murmur: Assessment) -> tuple[Measurement, list[str]]:
        if also:
            also(given, analysis, murmur)
        return measure_analysis(analysis, murmur)

    classifier = shipped_classifier("murmur")
    if by == "patient":
        people = classifier.assess_patients(classifier.find_patients(inputs, reading), measure)
        return (_measure_patient(*person) for person in people)
    return (
        vars(
            outcome.extra[0] if outcome.extra else Measurement(outcome.assessment.path, error=outcome.assessment.error)
        )
        for outcome in classifier.assess_recordings(inputs, reading, measure)
    )


def _measure_patient(patient: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return a person's row: the medians of their recordings, and the murmur where it is clearest."""
    rows = [outcome.assessment for outcome in outcomes]
    measured = [outcomes[place].extra for place in distinct_recordings(rows)]
    person = combine_recordings(patient, rows, [note for _, notes in measured for note in notes])
    distinct = [measurement for measurement, _ in measured]
    loudest = next((each for each in distinct if person.loudest and each.path == person.loudest), Measurement(None))
    row = vars(replace(loudest, murmur_probability=person.probability, usable_seconds=person.usable_seconds))
    for name in ("heart_rate_bpm", *_LENGTHS, "s1_s2_db", "rmssd_ms", "irregular", "quality"):
        values = [getattr(each, name) for each in distinct if getattr(each, name) is not None]
        row[name] = round(statistics.median(values), 3) if values else None
    row["irregular"] = None if row["irregular"] is None else row["irregular"] >= 0.5
    row["beats"] = sum(each.beats or 0 for each in distinct) or None
    row |= {name: getattr(person, name) for name in ("patient", "note", "error", "loudest", "recordings")}
    return {name: row[name] for name in PATIENT_COLUMNS}
