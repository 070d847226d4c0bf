"""Choosing, by folds of people, how much of a model to change: nothing, its threshold, or its head."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pcgflow.common.numeric import expit
from pcgflow.corpora.splits import assign_folds
from pcgflow.evaluation.metrics import bootstrap
from pcgflow.evaluation.people import count_people
from pcgflow.models.inference.combining import Calibration, calibrated
from pcgflow.models.training.calibration import fit_calibration
from pcgflow.models.training.linear_head import PENALTIES, LinearHead, fit_linear_head, person_weights

FEWEST_PEOPLE = 2
"""Of each class, for folds in which every training part has both."""
FOLDS = 5
_RESAMPLES = 200
_AHEAD_SHARE = 0.7
"""A larger change must be ahead of a smaller one in this share of the resamples of people."""
_THRESHOLD_LIMITS = (1e-4, 1 - 1e-4)


@dataclass(frozen=True)
class Change:
    """What is done to a model. With a `head`, the `calibration` replaces the model's."""

    kind: str
    """`none`, `threshold` or `head`."""
    threshold: float
    head: LinearHead | None = None
    calibration: Calibration | None = None

    def probabilities(self, rows: pd.DataFrame) -> np.ndarray:
        """Return what the changed model gives for rows of a `FolderPredictions` that have a probability."""
        if self.head is None:
            return rows["probability"].to_numpy(float)
        means = [expit(self.head(outputs[:, 0], outputs[:, 1:])).mean() for outputs in rows["outputs"]]
        return calibrated(np.array(means), self.calibration)


def choose_change(rows: pd.DataFrame, threshold: float, seed: int) -> Change:
    """Return the best change, fitted to all `rows`. They have a probability, from a model with this `threshold`."""
    chosen = Change("none", threshold)
    folds = assign_folds(rows, FOLDS, seed).to_numpy()
    can_fit = all(rows["label"][folds != fold].nunique() == 2 for fold in set(folds))
    if min(count_people(rows)) < FEWEST_PEOPLE or not can_fit:
        return chosen
    labels = rows["label"].to_numpy(bool)
    given = rows["probability"].to_numpy(float)
    best = _predictions(rows, given, given >= threshold)

    predicted = np.zeros(len(rows), bool)
    for fold in set(folds):
        predicted[folds == fold] = given[folds == fold] >= _threshold(rows[folds != fold])
    if _is_ahead(_predictions(rows, given, predicted), best, seed):
        chosen, best = Change("threshold", _threshold(rows)), _predictions(rows, given, predicted)

    if rows["outputs"].isna().any():
        return chosen
    means = np.array([outputs.mean(axis=0) for outputs in rows["outputs"]])
    weights = _weights(rows)
    trials = {penalty: _head_in_folds(rows, means, folds, penalty) for penalty in PENALTIES}
    calibrations = {penalty: fit_calibration(found, labels, weights) for penalty, found in trials.items()}
    trials = {penalty: calibrated(found, calibrations[penalty]) for penalty, found in trials.items()}
    penalty = min(PENALTIES, key=lambda penalty: weights @ (trials[penalty] - labels) ** 2)
    if _is_ahead(_predictions(rows, trials[penalty], trials[penalty] >= 0.5), best, seed):
        return replace(_with_head(rows, means, penalty), calibration=calibrations[penalty])
    return chosen


def _weights(rows: pd.DataFrame) -> np.ndarray:
    return person_weights(rows["label"].to_numpy(bool), rows["group"].to_numpy(str), rows["source"].to_numpy(str))


def _threshold(rows: pd.DataFrame) -> float:
    """Where Platt's scaling crosses one half. With few people, that is steadier than the best MAcc's threshold."""
    slope, offset = fit_calibration(rows["probability"].to_numpy(float), rows["label"].to_numpy(bool), _weights(rows))
    return float(np.clip(expit(-offset / slope), *_THRESHOLD_LIMITS))


def _with_head(rows: pd.DataFrame, means: np.ndarray, penalty: float) -> Change:
    head = fit_linear_head(means[:, 0], means[:, 1:], rows["label"].to_numpy(bool), _weights(rows), penalty)
    return Change("head", 0.5, head)


def _head_in_folds(rows: pd.DataFrame, means: np.ndarray, folds: np.ndarray, penalty: float) -> np.ndarray:
    found = np.zeros(len(rows))
    for fold in set(folds):
        inside = folds == fold
        found[inside] = _with_head(rows[~inside], means[~inside], penalty).probabilities(rows[inside])
    return found


def _predictions(rows: pd.DataFrame, probabilities: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    return rows[["group", "label", "source"]].assign(probability=probabilities, predicted=predicted)


def _is_ahead(ours: pd.DataFrame, theirs: pd.DataFrame, seed: int) -> bool:
    """By the sum of AUROC and MAcc."""
    merits = [found["auroc"] + found["macc"] for found in bootstrap([ours, theirs], _RESAMPLES, seed)]
    has_both_classes = ~np.isnan(merits[0])
    return bool(np.mean((merits[0] > merits[1])[has_both_classes]) >= _AHEAD_SHARE)
