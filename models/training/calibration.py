"""Fitting a calibration or a threshold to held-out predictions. Importing this needs no torch."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize, minimize_scalar

from pcgflow.models.inference.combining import Calibration, calibrated, clipped_logits
from pcgflow.models.inference.patients import independent_sites, mean_site_logit
from pcgflow.models.training.people import number_people, row_weights

_LEAST_SITE_CORRELATION = 0.2
"""Few people that happen to be told apart must not make a model of them too sure."""


def fit_decision(probabilities: np.ndarray, labels: np.ndarray, calibrate: bool) -> tuple[Calibration | None, float]:
    """Return a calibration with a threshold of one half, or without one the threshold of the best MAcc."""
    if calibrate:
        return fit_calibration(probabilities, labels), 0.5
    return None, fit_threshold(probabilities, labels)


def fit_calibration(probabilities: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> Calibration:
    """Return Platt's scaling with both classes weighing the same, so that one half is the best MAcc's threshold.

    The slope stays positive: a calibration never reverses the ranking. `weights` tell recordings of a class apart.
    """
    logits, targets = clipped_logits(probabilities), _platt_targets(labels)
    given = np.ones(len(labels)) if weights is None else weights
    balanced = given / np.where(labels, given[labels].sum(), given[~labels].sum())

    def loss(line: np.ndarray) -> float:
        fitted = line[0] * logits + line[1]
        return float(balanced @ (np.logaddexp(0, fitted) - targets * fitted))

    slope, offset = minimize(loss, [1.0, 0.0], bounds=[(0.1, 10), (None, None)]).x
    return float(slope), float(offset)


def fit_site_fallback(rows: pd.DataFrame, has_head: np.ndarray) -> Calibration:
    """Return the `site_fallback`, with which one calibration suits recordings with and without a known site.

    `rows` are as for `fit_people`, and also have the probability that each gets `without_site`.
    """

    def calibration(part: pd.DataFrame, column: str) -> Calibration:
        return fit_calibration(part[column].to_numpy(float), part["label"].to_numpy(bool), row_weights(part))

    if rows["label"][has_head].nunique() < 2:
        return 1.0, 0.0
    (slope, offset), (wanted_slope, wanted_offset) = (
        calibration(rows[has_head], "probability"),
        calibration(rows, "without_site"),
    )
    return wanted_slope / slope, (wanted_offset - offset) / slope


def fit_people(rows: pd.DataFrame) -> tuple[Calibration, float]:
    """Return the calibration of a single recording and the `site_correlation`, for a model with heads for sites.

    `rows` have the held-out `probability`, `label`, `group`, `source` and `chest_site`.
    """
    labels, groups = rows["label"].to_numpy(bool), rows["group"].to_numpy(str)
    weights = row_weights(rows)
    calibration = fit_calibration(rows["probability"].to_numpy(float), labels, weights)
    probabilities, sites = calibrated(rows["probability"].to_numpy(float), calibration), rows["chest_site"].to_numpy()
    people = number_people(groups, labels)
    theirs = pd.Series(people).groupby(people).indices.values()
    means, counts = np.array([mean_site_logit(probabilities[at].tolist(), sites[at].tolist()) for at in theirs]).T
    targets, shares = _platt_targets(np.bincount(people, labels) > 0), np.bincount(people, weights)

    def loss(correlation: float) -> float:
        fitted = means * independent_sites(counts, correlation)
        return float(shares @ (np.logaddexp(0, fitted) - targets * fitted))

    return calibration, round(float(minimize_scalar(loss, bounds=(_LEAST_SITE_CORRELATION, 1)).x), 4)


def _platt_targets(labels: np.ndarray) -> np.ndarray:
    positive, normal = labels.sum(), (~labels).sum()
    return np.where(labels, (positive + 1) / (positive + 2), 1 / (normal + 2))


def fit_threshold(probabilities: np.ndarray, labels: np.ndarray) -> float:
    """Return the threshold with the best MAcc, midway between two recordings; of equals, the nearest to one half."""
    values = np.unique(probabilities)
    candidates = np.append((values[1:] + values[:-1]) / 2, 0.5)
    false_negatives, true_negatives = (
        np.searchsorted(np.sort(probabilities[side]), candidates) / side.sum() for side in (labels, ~labels)
    )
    best = candidates[np.isclose(true_negatives - false_negatives, (true_negatives - false_negatives).max())]
    return float(best[np.abs(best - 0.5).argmin()])


def threshold_clearing(probabilities: np.ndarray, sources: np.ndarray, share: float) -> float:
    """Return the threshold under which this share of normal recordings lies.

    A source weighs the square root of its size, so that one large and easy source does not decide alone.
    """
    _, source, sizes = np.unique(sources, return_inverse=True, return_counts=True)
    return float(np.quantile(probabilities, share, method="inverted_cdf", weights=1 / np.sqrt(sizes[source])))
