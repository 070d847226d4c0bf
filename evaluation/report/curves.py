"""The curves of the report, from rows with a `label`, a `probability` and what was `predicted`."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve

from pcgflow.models.inference.combining import clipped_logits

Curve = tuple[np.ndarray, np.ndarray]


def roc(rows: pd.DataFrame) -> Curve:
    """False positive rate and sensitivity; empty with one class."""
    if rows["label"].nunique() < 2:
        return np.empty(0), np.empty(0)
    false, true, _ = roc_curve(rows["label"], rows["probability"])
    return false, true


def _class_weights(rows: pd.DataFrame) -> np.ndarray:
    return 1 / rows.groupby("label")["label"].transform("size").to_numpy(float)


def calibration(rows: pd.DataFrame, bins: int = 6) -> Curve:
    """Per bin of probability, its mean and the share of the ill, with both classes weighing the same."""
    weights, probability = _class_weights(rows), rows["probability"].to_numpy(float)
    place = np.minimum((probability * bins).astype(int), bins - 1)
    total, said, ill = (np.bincount(place, weights * values) for values in (1, probability, rows["label"].to_numpy()))
    return said[total > 0] / total[total > 0], ill[total > 0] / total[total > 0]


def error_by_unsure_share(rows: pd.DataFrame, threshold: float) -> Curve:
    """The share called unsure, nearest to the threshold in log odds first, and 1 - MAcc on the rest."""
    logits = clipped_logits(np.append(rows["probability"].to_numpy(float), threshold))
    ordered = rows.iloc[np.argsort(np.abs(logits[:-1] - logits[-1]), kind="stable")]
    shares, wrong = np.linspace(0, 0.6, 25), ordered["predicted"] != ordered["label"]
    kept = (slice(round(share * len(rows)), None) for share in shares)
    return shares, np.array([wrong.iloc[part].groupby(ordered["label"].iloc[part]).mean().mean() for part in kept])
