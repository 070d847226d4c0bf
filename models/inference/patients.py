"""One verdict for a person, from the predictions for each of their recordings."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcgflow.common.numeric import expit, logit
from pcgflow.corpora.audio.copies import find_copies
from pcgflow.corpora.tasks import none_found
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.notes import join_notes, list_notes
from pcgflow.models.inference.result import PatientPrediction

_GOOD_QUALITY = 0.6
_LAST_DIGIT = 1e-6
"""A probability is rounded to it. One of zero or one must not outweigh all other sites."""
_PLAINLY_LOW_LOGITS = np.log(9)
"""Under the threshold. At one half, that is a probability of 0.1."""


def patient_probability(
    probabilities: Sequence[float], sites: Sequence[str] = (), site_correlation: float | None = None
) -> float:
    """Return a person's probability from those of their recordings, on the same scale.

    A model that was trained on people has a `site_correlation`. It takes the mean logit of their `sites`, as in its
    training, and trusts that more the more sites there are. Several takes of one site count as one.

    For any other model a murmur may be heard at one site only, but each further site is another chance of a false
    alarm. So the highest odds are divided by the number of recordings, unless most of them agree on more.
    """
    if site_correlation is not None and not math.isnan(site_correlation):
        mean, count = mean_site_logit(probabilities, sites)
        return float(expit(mean * independent_sites(count, site_correlation)))
    logits = np.sort(clipped_logits(np.array(probabilities)))
    of_most = logits[(len(logits) - 1) // 2]
    return float(expit(max(logits[-1] - np.log(len(logits)), of_most)))


def mean_site_logit(probabilities: Sequence[float], sites: Sequence[str]) -> tuple[float, int]:
    """Return the mean over a person's sites of each one's mean logit, and the number of sites."""
    _, site, takes = np.unique(np.array(sites, str), return_inverse=True, return_counts=True)
    logits = logit(np.clip(probabilities, _LAST_DIGIT, 1 - _LAST_DIGIT))
    return float((logits / takes[site]).sum() / len(takes)), len(takes)


def independent_sites(count: Any, correlation: float) -> Any:
    """Return how many independent sites so many correlated ones are worth. It takes a number or an array."""
    return count / (1 + (count - 1) * correlation)


def decide_patient(
    probabilities: Sequence[float],
    are_unsure: Sequence[bool],
    qualities: Sequence[float],
    sites: Sequence[str],
    threshold: float,
    site_correlation: float | None,
) -> tuple[bool | None, float | None]:
    """Return whether a person is positive, or None for `unsure`, and their probability, from their distinct recordings.

    The probability is that of all recordings whose own is not NaN, so no threshold moves it. The verdict rests on
    those that are not `unsure`. Calling a person normal takes most of their recordings, and either good sound or a
    probability that is plainly low.
    """

    def combined(places: list[int]) -> float:
        return patient_probability([probabilities[i] for i in places], [sites[i] for i in places], site_correlation)

    known = [place for place, each in enumerate(probabilities) if not math.isnan(each)]
    probability = round(combined(known), 6) if known else None
    judged = [place for place, is_unsure in enumerate(are_unsure) if not is_unsure]
    if not judged:
        return None, probability
    of_judged = combined(judged)
    if of_judged >= threshold:
        return True, probability
    is_clear = logit(threshold) - logit(of_judged) > _PLAINLY_LOW_LOGITS or np.median(qualities) >= _GOOD_QUALITY
    return False if is_clear and 2 * len(judged) > len(probabilities) else None, probability


def distinct_recordings(rows: Sequence[Assessment]) -> list[int]:
    """Return the places of the rows that count: those that are a recording, and no copy of an earlier one."""
    first_places: dict[str | None, int] = {}
    for place, original in enumerate(find_copies([row.fingerprint for row in rows])):
        first_places.setdefault(rows[original].audio_digest, place)
    return [place for audio, place in first_places.items() if audio]


def combine_recordings(patient: str, rows: Sequence[Assessment], remarks: Sequence[str] = ()) -> PatientPrediction:
    """Return the verdict over a person's rows, which are of one model. Its note ends with the `remarks`."""
    task, threshold = rows[0].task, rows[0].threshold
    counted = [rows[place] for place in distinct_recordings(rows)]
    judged = [row for row in counted if row.label != "unsure"]
    qualities = [row.quality or 0.0 for row in counted]
    probabilities = [math.nan if row.probability is None else row.probability for row in counted]
    are_unsure, sites = [row.label == "unsure" for row in counted], [row.chest_site for row in counted]
    correlation = counted[0].site_correlation if counted else None
    is_positive, probability = decide_patient(probabilities, are_unsure, qualities, sites, threshold, correlation)
    label = {True: task, False: "normal", None: "unsure"}[is_positive]
    loudest = max(judged, key=lambda row: row.probability or 0.0) if is_positive else None

    over = 0 if is_positive else sum(row.label == task for row in judged)
    unsure, copies = len(counted) - len(judged), sum(bool(row.audio_digest) for row in rows) - len(counted)
    but = "too narrowly for so many chances" if correlation is None else "not all of them taken together"
    notes = {
        "the sound is too poor to rule it out: record again": is_positive is None and 2 * len(judged) > len(counted),
        f"{over} of {len(judged)} recordings are over the threshold, but {but}": over,
        f"{unsure} of {len(counted)} recordings could not be judged": unsure,
        "those count in the probability, and not in the verdict": (
            unsure and is_positive is not None and is_positive != ((probability or 0.0) >= threshold)
        ),
        f"{copies} of its files repeat the audio of another, which counts once": copies,
        none_found(task): label == "normal",
    }
    of_rows = [note for row in rows for note in list_notes(task, None, row.reason, [*row.damage, *row.remarks])]
    rates = [row.heart_rate_bpm for row in judged if row.heart_rate_bpm]
    return PatientPrediction(
        patient=patient,
        task=task,
        label=None if all(row.error for row in rows) else label,
        probability=probability,
        heart_rate_bpm=round(statistics.median(rates), 1) if rates else None,
        model=rows[0].model,
        note=join_notes([*(note for note, applies in notes.items() if applies), *of_rows, *remarks]),
        error=join_notes(f"{row.path}: {row.error}" for row in rows if row.error),
        timing=loudest.timing if loudest else None,
        quality=round(statistics.median(qualities), 3) if qualities else None,
        loudest=loudest.path if loudest else None,
        recordings=len(rows),
        usable_seconds=round(sum(row.usable_seconds or 0 for row in counted), 2) if counted else None,
    )
