"""One verdict for a person, from the predictions for each of their recordings."""

import statistics
from collections.abc import Sequence

import numpy as np

from pcgflow.common.numeric import expit, logit
from pcgflow.corpora.tasks import none_found
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.result import PatientPrediction, Prediction

_GOOD_QUALITY = 0.6
_PLAINLY_LOW_LOGITS = np.log(9)
"""Under the threshold. At one half, that is a probability of 0.1."""
_ADVICE = "the sound is too poor to rule it out: record again"


def patient_probability(probabilities: Sequence[float]) -> float:
    """Return a person's probability from those of their recordings, on the same scale.

    A murmur may be heard at one site only, but each further site is another chance of a false alarm. So the highest
    odds are divided by the number of recordings, unless most of them agree on more.
    """
    logits = np.sort(clipped_logits(np.array(probabilities)))
    of_most = logits[(len(logits) - 1) // 2]
    return float(expit(max(logits[-1] - np.log(len(logits)), of_most)))


def decide_patient(
    sure: Sequence[float], qualities: Sequence[float], threshold: float
) -> tuple[bool | None, float | None]:
    """Return whether a person is positive, or None for `unsure`, and their probability.

    `sure` has the probabilities of the recordings that are not `unsure`, and `qualities` covers all recordings.
    Calling a person normal takes most of their recordings, and either good sound or a probability that is plainly low.
    """
    if not sure:
        return None, None
    probability = patient_probability(sure)
    is_positive: bool | None = bool(probability >= threshold)
    is_plain = logit(threshold) - logit(probability) > _PLAINLY_LOW_LOGITS
    if not is_positive and (2 * len(sure) <= len(qualities) or not (is_plain or np.median(qualities) >= _GOOD_QUALITY)):
        is_positive = None
    return is_positive, round(probability, 6)


def combine_recordings(
    patient: str, rows: Sequence[Prediction], audio_digests: Sequence[str | None], threshold: float
) -> PatientPrediction:
    """Return the verdict over a person's rows, which are of one model with this threshold.

    A row without a digest is no recording and does not count. Rows with the same digest count once.
    """
    task = rows[0].task
    distinct: dict[str | None, Prediction] = {}
    for audio, row in zip(audio_digests, rows, strict=True):
        distinct.setdefault(audio, row)
    counted = [row for audio, row in distinct.items() if audio]
    sure = [row for row in counted if row.label != "unsure"]
    probabilities = [row.probability or 0.0 for row in sure]
    qualities = [row.quality or 0.0 for row in counted]
    is_positive, probability = decide_patient(probabilities, qualities, threshold)
    label = {True: task, False: "normal", None: "unsure"}[is_positive]
    loudest = sure[int(np.argmax(probabilities))] if is_positive else None

    notes = list(dict.fromkeys(note for row in rows if row.note for note in row.note.split("; ")))
    notes = [note for note in notes if label == "normal" or note != none_found(task)]
    if copies := sum(map(bool, audio_digests)) - len(counted):
        notes.insert(0, f"{copies} of its files repeat the audio of another, which counts once")
    if len(sure) < len(counted):
        notes.insert(0, f"{len(counted) - len(sure)} of {len(counted)} recordings could not be judged")
    if label != task and (over := sum(row.label == task for row in sure)):
        notes.insert(
            0, f"{over} of {len(sure)} recordings are over the threshold, but too narrowly for so many chances"
        )
    if label == "unsure" and 2 * len(sure) > len(counted):
        notes.insert(0, _ADVICE)
    rates = [row.heart_rate_bpm for row in sure if row.heart_rate_bpm]
    return PatientPrediction(
        patient=patient,
        task=task,
        label=None if all(row.error for row in rows) else label,
        probability=probability,
        heart_rate_bpm=round(statistics.median(rates), 1) if rates else None,
        model=rows[0].model,
        note="; ".join(notes) or None,
        error="; ".join(f"{row.path}: {row.error}" for row in rows if row.error) or None,
        timing=loudest.timing if loudest else None,
        quality=round(statistics.median(qualities), 3) if qualities else None,
        loudest=loudest.path if loudest else None,
        recordings=len(rows),
        usable_seconds=round(sum(row.usable_seconds or 0 for row in counted), 2) if counted else None,
    )
