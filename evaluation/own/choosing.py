"""What `adapt` changes in a model: a new head that stays close to the old one, or for other models the threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pcgflow.common.numeric import expit
from pcgflow.corpora.splits import assign_folds
from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.people import count_people
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.combining import Calibration, calibrated
from pcgflow.models.training.calibration import fit_calibration, fit_people, fit_site_fallback
from pcgflow.models.training.linear_head import PENALTY, LinearHead, fit_linear_head
from pcgflow.models.training.operating_point import FOLDS, THRESHOLD_LIMITS, redecided, threshold_for
from pcgflow.models.training.people import number_people, number_sites, row_weights
from pcgflow.models.training.site_regression import fit_site_heads

FEWEST_PEOPLE = 2
"""Of each class, for folds in which every training part has both."""
_RESAMPLES = 200
_THRESHOLD_CONFIDENCE = 0.7
"""With which a new threshold must be ahead."""


@dataclass(frozen=True)
class Change:
    """What is done to a model. With a `head`, the fields after it replace those of the model's card."""

    kind: str
    """`none`, `threshold` or `head`."""
    threshold: float
    head: LinearHead | None = None
    calibration: Calibration | None = None
    site_correlation: float | None = None
    site_fallback: Calibration | None = None

    def probabilities(self, rows: pd.DataFrame) -> np.ndarray:
        """Return what the changed model gives for rows of `FolderPredictions` that have a probability."""
        if self.head is None:
            return rows["probability"].to_numpy(float)
        return calibrated(_uncalibrated(self.head, rows, self.site_fallback), self.calibration)


def choose_change(
    rows: pd.DataFrame, card: Card, seed: int, sensitivity: float | None = None, sites: Sequence[str] = ()
) -> Change:
    """Return the change for the model of this `card`, fitted to all `rows`. With `sensitivity`, it reaches that.

    With `sites`, a new head is fitted to people, and each of these chest sites gets a further one.
    """
    judged = rows[rows["probability"].notna()]
    change, probabilities = Change("none", card.threshold), judged["probability"].to_numpy(float)
    if len(judged) and min(count_people(judged)) >= FEWEST_PEOPLE:
        folds = assign_folds(judged, FOLDS, seed).to_numpy()
        if all(judged["label"][folds != fold].nunique() == 2 for fold in set(folds)):
            if judged["outputs"].notna().all():
                change, probabilities = _new_head(judged, card, folds, sites)
            else:
                change = _new_threshold(judged, folds, seed) or change
    if sensitivity:
        held_out = rows.assign(probability=pd.Series(probabilities, judged.index))
        if change.head:
            held_out["site_correlation"] = change.site_correlation
        if threshold := threshold_for(held_out, sensitivity):
            return replace(change, kind="head" if change.head else "threshold", threshold=threshold)
    return change


def _new_threshold(rows: pd.DataFrame, folds: np.ndarray, seed: int) -> Change | None:
    """Where Platt's scaling crosses one half. With few people, that is steadier than the best MAcc's threshold."""

    def threshold(part: pd.DataFrame) -> float:
        slope, offset = fit_calibration(
            part["probability"].to_numpy(float), part["label"].to_numpy(bool), row_weights(part)
        )
        return float(np.clip(expit(-offset / slope), *THRESHOLD_LIMITS))

    of_fold = {fold: threshold(rows[folds != fold]) for fold in set(folds)}
    moved = redecided(rows.assign(threshold=[of_fold[fold] for fold in folds]))
    helps = Comparison(moved, rows, _RESAMPLES, seed).is_ahead("macc", confidence=_THRESHOLD_CONFIDENCE)
    return Change("threshold", threshold(rows)) if helps else None


def _new_head(rows: pd.DataFrame, card: Card, folds: np.ndarray, sites: Sequence[str]) -> tuple[Change, np.ndarray]:
    """The change, and each row's probability from the head that the other folds give."""
    means, labels = np.array([outputs.mean(axis=0) for outputs in rows["outputs"]]), rows["label"].to_numpy(bool)
    groups, places = rows["group"].to_numpy(str), number_sites(rows["chest_site"].to_numpy(str), sites)

    def head(used: np.ndarray) -> LinearHead:
        logits, weights = means[used, 0], row_weights(rows[used])
        data = (logits, means[used, 1:], labels[used], weights, PENALTY)
        if sites:
            people = number_people(groups[used], labels[used])
            fitted = fit_site_heads(*data, people=people, places=places[used], sites=sites)
        else:
            fitted = fit_linear_head(*data)
        return fitted.blended(logits, labels[used], weights, card)

    held_out, without_site = np.zeros((2, len(rows)))
    for fold in set(folds):
        inside, fitted = folds == fold, head(folds != fold)
        held_out[inside] = _uncalibrated(fitted, rows[inside])
        without_site[inside] = _uncalibrated(fitted, rows[inside].assign(chest_site=""))
    if sites:
        fallback = fit_site_fallback(rows.assign(probability=held_out, without_site=without_site), places > 0)
        held_out = np.where(places > 0, held_out, calibrated(held_out, fallback))
        calibration, correlation = fit_people(rows.assign(probability=held_out))
    else:
        calibration, correlation, fallback = fit_calibration(held_out, labels, row_weights(rows)), None, None
    change = Change("head", 0.5, head(np.ones(len(rows), bool)), calibration, correlation, fallback)
    return change, calibrated(held_out, calibration)


def _uncalibrated(head: LinearHead, rows: pd.DataFrame, fallback: Calibration | None = None) -> np.ndarray:
    windows = np.concatenate(rows["outputs"].tolist())
    recording = np.repeat(np.arange(len(rows)), rows["outputs"].map(len))
    logits = head(windows[:, 0], windows[:, 1:], rows["chest_site"].to_numpy(str)[recording], fallback)
    return np.bincount(recording, expit(logits)) / np.bincount(recording)
