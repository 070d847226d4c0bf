"""One verdict for a person, from the answers for each of their recordings."""

import statistics
from collections.abc import Sequence

import numpy as np

from pcgflow.common.numeric import expit, logit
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


def patient_label(sure: Sequence[float], qualities: Sequence[float], threshold: float, task: str) -> str:
    """Return the label from the probabilities of the `sure` recordings, and the quality of each one, sure or not.

    Clearing a person takes most of their recordings, and either good sound or a probability that is plainly low.
    """
    if sure and patient_probability(sure) >= threshold:
        return task
    if 2 * len(sure) <= len(qualities):
        return "unsure"
    margin = logit(threshold) - logit(patient_probability(sure))
    return "normal" if margin > _PLAINLY_LOW_LOGITS or statistics.median(qualities) >= _GOOD_QUALITY else "unsure"


def judge_patient(patient: str, rows: Sequence[Prediction], threshold: float) -> PatientPrediction:
    """Return the verdict over a person's rows, which are of one model with this threshold."""
    task = rows[0].task
    read = [row for row in rows if not row.error]
    sure = [row for row in read if row.label != "unsure"]
    probabilities = [row.probability or 0.0 for row in sure]
    label = patient_label(probabilities, [row.quality or 0.0 for row in rows], threshold, task) if read else None
    loudest = sure[int(np.argmax(probabilities))] if label == task else None

    notes = list(dict.fromkeys(note for row in read if row.note for note in row.note.split("; ")))
    if read and len(sure) < len(rows):
        notes.insert(0, f"{len(rows) - len(sure)} of {len(rows)} recordings could not be judged")
    if label == "unsure" and 2 * len(sure) > len(rows):
        notes.insert(0, _ADVICE)
    rates = [row.heart_rate_bpm for row in sure if row.heart_rate_bpm]
    qualities = [row.quality for row in read if row.quality is not None]
    return PatientPrediction(
        patient=patient,
        task=task,
        label=label,
        probability=round(patient_probability(probabilities), 6) if sure else None,
        heart_rate_bpm=round(statistics.median(rates), 1) if rates else None,
        model=rows[0].model,
        note="; ".join(notes) or None,
        error="; ".join(f"{row.path}: {row.error}" for row in rows if row.error) or None,
        timing=loudest.timing if loudest else None,
        quality=round(statistics.median(qualities), 3) if qualities else None,
        loudest=loudest.path if loudest else None,
        recordings=len(rows),
    )
