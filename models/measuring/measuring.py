"""Measuring a recording, from the same analysis that gives its verdict."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.recording import S1, S2
from pcgflow.features.median_beat import STATE_OF_STEP
from pcgflow.features.segmentation.segmenter import SURE_CONFIDENCE
from pcgflow.models.classifier import OnAnalysis, Outcome, shipped_classifier
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.murmur import describe_murmur
from pcgflow.models.measuring.result import PATIENT_COLUMNS, Measurement
from pcgflow.models.measuring.rhythm import IRREGULAR_FROM, cycle_lengths, rmssd_s

TOO_FAINT = "the murmur is too faint to give its frequency in Hz"
_LENGTHS = ("s1_ms", "systole_ms", "s2_ms", "diastole_ms")
_TRIMMED_SHARE = 0.2
"""States last whole frames of 20 ms. A trimmed mean is finer than their median, and as safe from a misplaced one."""


def measure_analysis(analysis: Analysis, murmur: Prediction) -> Measurement:
    """Return the measurements of a recording, for which the shipped murmur model has given `murmur`."""
    values: dict[str, Any] = {"quality": murmur.quality, "usable_seconds": murmur.usable_seconds}
    if not analysis.screening.has_heartbeat:
        return Measurement(murmur.path, **values, note=murmur.note)
    values |= {"heart_rate_bpm": murmur.heart_rate_bpm, "murmur_probability": murmur.probability}
    notes, cycles, beat = [murmur.note], analysis.beats.cycles(), analysis.median_beat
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
            notes.append(None if values["murmur_pitch_hz"] else TOO_FAINT)
    if murmur.label == "murmur" and not murmur.timing:
        notes.append("it has a murmur, but when in the beat is unclear")
    return Measurement(murmur.path, **values, note="; ".join(filter(None, notes)) or None)


def _rhythm(analysis: Analysis) -> dict[str, Any]:
    lengths = cycle_lengths(analysis.network_outputs["logits"], analysis.network_outputs["usable"])
    rmssd = rmssd_s(lengths)
    if rmssd is None:
        return {}
    return {"rmssd_ms": round(1000 * rmssd, 1), "irregular": bool(rmssd / np.nanmean(lengths) >= IRREGULAR_FROM)}


def _outcomes(inputs: Sequence[Input], also: OnAnalysis | None) -> Iterator[tuple[Outcome, Measurement]]:
    def measured(given: Input, analysis: Analysis, murmur: Prediction) -> Measurement:
        if also:
            also(given, analysis, murmur)
        return measure_analysis(analysis, murmur)

    for outcome in shipped_classifier("murmur").of_inputs(inputs, measured):
        yield outcome, outcome.extra or Measurement(outcome.prediction.path, error=outcome.prediction.error)


def measurement_rows(
    inputs: Sequence[Input], by: str, table: Path | None = None, also: OnAnalysis | None = None
) -> Iterator[dict[str, Any]]:
    """Return the rows of `measure`, for each recording, whatever is wrong with it, or for each patient."""
    if by == "patient":
        from pcgflow.corpora.own.patients import by_patient, identify

        return _measure_patients(by_patient(identify(inputs, table)), also)
    if table:
        raise PcgflowError("A table says whose each recording is; add --by patient, or leave it out.")
    return (vars(measurement) for _, measurement in _outcomes(inputs, also))


def _measure_patients(patients: Mapping[str, Sequence[Input]], also: OnAnalysis | None) -> Iterator[dict[str, Any]]:
    """Yield a row for each person: the medians of their recordings, and the murmur where it is clearest."""
    pairs = _outcomes([given for theirs in patients.values() for given in theirs], also)
    for patient, inputs in patients.items():
        outcomes, measured = zip(*(next(pairs) for _ in inputs), strict=True)
        digests = [outcome.audio_digest for outcome in outcomes]
        threshold = shipped_classifier("murmur").threshold
        person = combine_recordings(patient, [outcome.prediction for outcome in outcomes], digests, threshold)
        distinct = list({audio: each for audio, each in zip(digests, measured, strict=True) if audio}.values())
        loudest = next((each for each in measured if person.loudest and each.path == person.loudest), Measurement(None))
        row = vars(replace(loudest, murmur_probability=person.probability, usable_seconds=person.usable_seconds))
        for name in ("heart_rate_bpm", *_LENGTHS, "s1_s2_db", "rmssd_ms", "irregular", "quality"):
            values = [getattr(each, name) for each in distinct if getattr(each, name) is not None]
            row[name] = round(statistics.median(values), 3) if values else None
        notes = [person.note, *(each.note for each in distinct)]
        row |= {
            "irregular": None if row["irregular"] is None else row["irregular"] >= 0.5,
            "beats": sum(each.beats or 0 for each in distinct) or None,
            "note": "; ".join(dict.fromkeys(part for note in notes if note for part in note.split("; "))) or None,
        }
        row |= {"patient": patient, "error": person.error, "loudest": person.loudest, "recordings": person.recordings}
        yield {name: row[name] for name in PATIENT_COLUMNS}
