"""Deciding at another threshold, and finding the threshold that reaches a sensitivity."""

import numpy as np
import pandas as pd

from pcgflow.common.numeric import expit
from pcgflow.corpora.splits import assign_folds
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.patients import patient_probability
from pcgflow.models.inference.verdict import needed_odds_ratio, verdict

FOLDS = 5
THRESHOLD_LIMITS = (1e-5, 1 - 1e-5)
_UNDER_THE_LOWEST_LOGITS = 0.25
_TRIED_LOGITS = np.arange(0.001, 8, 0.1)


def redecided(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with `predicted` and `unsure` as their `probability` and `threshold` now have them.

    A `refused` recording is `unsure` at any threshold, and one with some `masking` only near it.
    """
    predicted, unsure = verdict(rows["probability"], rows["threshold"], rows["refused"], rows["masking"])
    return rows.assign(predicted=predicted, unsure=unsure)


def threshold_for(rows: pd.DataFrame, sensitivity: float) -> float | None:
    """Return the threshold at which this share of new positive people should be detected, or None without any.

    Of n people, the k-th lowest probability is exceeded by (n + 1 - k) / (n + 1) of new ones on average. People who
    were refused count as missed, and where the share is out of reach, the threshold finds all the others.
    """
    positives = rows[rows.groupby("patient")["label"].transform("any")]
    judged = positives[~positives["refused"]].drop_duplicates(
        ["patient", "original" if "original" in rows else "audio_digest"]
    )
    if judged.empty:
        return None
    probabilities, masking = (judged[name].to_numpy(float) for name in ("probability", "masking"))
    positive_up_to = expit(clipped_logits(probabilities) - np.log(needed_odds_ratio(masking)))
    by_patient = [
        _positive_up_to(judged, places, positive_up_to) for places in judged.groupby("patient").indices.values()
    ]
    logits = np.sort(clipped_logits(np.array(by_patient)))
    people = positives["patient"].nunique()
    rank = (1 - sensitivity) * (people + 1) - (people - len(logits))
    logit = np.interp(rank, np.arange(len(logits) + 1), [logits[0] - _UNDER_THE_LOWEST_LOGITS, *logits])
    return float(np.clip(expit(logit), *THRESHOLD_LIMITS))


def _positive_up_to(rows: pd.DataFrame, places: np.ndarray, of_recordings: np.ndarray) -> float:
    """The highest threshold at which the person with the rows at `places` is positive."""
    correlation = rows["site_correlation"].iloc[places[0]] if "site_correlation" in rows else None
    if pd.isna(correlation):
        return patient_probability(of_recordings[places].tolist())
    probabilities, sites, masking = (rows[name].to_numpy()[places] for name in ("probability", "chest_site", "masking"))
    # Which recordings are `unsure` depends on the threshold, so each is tried, downwards.
    highest = clipped_logits(np.array(patient_probability(probabilities.tolist(), sites.tolist(), correlation)))
    for threshold in expit(highest - _TRIED_LOGITS):
        _, are_unsure = verdict(probabilities, threshold, False, masking)
        sure = probabilities[~are_unsure].tolist(), sites[~are_unsure].tolist()
        if not are_unsure.all() and patient_probability(*sure, correlation) >= threshold:
            break
    return float(threshold)


def at_sensitivity(rows: pd.DataFrame, sensitivity: float, folds: pd.Series | None = None) -> pd.DataFrame:
    """Return the rows, each decided at the threshold that the people of the other folds give."""
    folds = assign_folds(rows, FOLDS, 0) if folds is None else folds
    thresholds = folds.map({fold: threshold_for(rows[folds != fold], sensitivity) for fold in set(folds)})
    return redecided(rows.assign(threshold=thresholds.astype(float).fillna(rows["threshold"])))
