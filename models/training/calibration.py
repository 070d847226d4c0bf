"""Fitting a calibration or a threshold to held-out predictions. Importing this needs no torch."""

import numpy as np
from scipy.optimize import minimize

from pcgflow.models.inference.combining import Calibration, clipped_logits


def fit_decision(probabilities: np.ndarray, labels: np.ndarray, calibrate: bool) -> tuple[Calibration | None, float]:
    """Return a calibration with a threshold of one half, or without one the threshold of the best MAcc."""
    if calibrate:
        return fit_calibration(probabilities, labels), 0.5
    return None, fit_threshold(probabilities, labels)


def fit_calibration(probabilities: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> Calibration:
    """Return Platt's scaling with both classes weighing the same, so that one half is the best MAcc's threshold.

    The slope stays positive: a calibration never reverses the ranking. `weights` tell recordings of a class apart.
    """
    logits = clipped_logits(probabilities)
    positive, normal = labels.sum(), (~labels).sum()
    targets = np.where(labels, (positive + 1) / (positive + 2), 1 / (normal + 2))
    given = np.ones(len(labels)) if weights is None else weights
    balanced = given / np.where(labels, given[labels].sum(), given[~labels].sum())

    def loss(line: np.ndarray) -> float:
        fitted = line[0] * logits + line[1]
        return float(balanced @ (np.logaddexp(0, fitted) - targets * fitted))

    slope, offset = minimize(loss, [1.0, 0.0], bounds=[(0.1, 10), (None, None)]).x
    return float(slope), float(offset)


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
