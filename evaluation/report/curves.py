"""The curves of the report, from rows with a `label`, a `probability` and what was `predicted`."""

import numpy as np
import pandas as pd
from sklearn.metrics import precision_recall_curve, roc_curve

from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.training.sampling import class_weights

Curve = tuple[np.ndarray, np.ndarray]
"""The x and the y of its points."""

_MAX_UNSURE_SHARE = 0.6
_UNSURE_POINTS = 25


def roc(rows: pd.DataFrame) -> Curve:
    """Return the false positive rate and the sensitivity, which are empty with one class."""
    if rows["label"].nunique() < 2:
        return np.empty(0), np.empty(0)
    false_positive_rate, sensitivity, _ = roc_curve(rows["label"], rows["probability"])
    return false_positive_rate, sensitivity


def calibration(rows: pd.DataFrame, bins: int = 6) -> Curve:
    """Return each probability bin's mean and its share of the positives, with both classes weighing the same."""
    labels = rows["label"].to_numpy(bool)
    probability = rows["probability"].to_numpy(float)
    weights = class_weights(labels)
    bin_index = np.minimum((probability * bins).astype(int), bins - 1)
    total = np.bincount(bin_index, weights)
    expected_positive = np.bincount(bin_index, weights * probability)
    positive = np.bincount(bin_index, weights * labels)
    filled = total > 0
    return expected_positive[filled] / total[filled], positive[filled] / total[filled]


def error_by_unsure_share(rows: pd.DataFrame, threshold: float) -> Curve:
    """Return the share called unsure, nearest to the threshold in log odds first, and 1 - MAcc on the rest."""
    logits = clipped_logits(rows["probability"].to_numpy(float))
    margins = np.abs(logits - clipped_logits(np.array([threshold])))
    least_sure_first = rows.iloc[np.argsort(margins, kind="stable")]
    shares = np.linspace(0, _MAX_UNSURE_SHARE, _UNSURE_POINTS)
    errors = []
    for share in shares:
        sure = least_sure_first.iloc[round(share * len(rows)) :]
        wrong = sure["predicted"] != sure["label"]
        error_by_class = wrong.groupby(sure["label"]).mean()
        errors.append(error_by_class.mean())
    return shares, np.array(errors)


def precision_recall(rows: pd.DataFrame) -> Curve:
    """Return the sensitivity and the precision, which are empty with one class."""
    if rows["label"].nunique() < 2:
        return np.empty(0), np.empty(0)
    precision, sensitivity, _ = precision_recall_curve(rows["label"], rows["probability"])
    return sensitivity, precision
