"""From the probabilities of chunks to one answer per recording."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

Calibration = tuple[float, float]
"""The slope and the offset of a line through the logits."""


@dataclass(frozen=True)
class Scores:
    """One value per recording in each field. `chunks` holds the probabilities of its examples."""

    probability: np.ndarray
    mean: np.ndarray
    vote: np.ndarray
    sureness: np.ndarray
    chunks: list[np.ndarray]


def combine(probabilities: np.ndarray, recording: np.ndarray, how: str) -> np.ndarray:
    """Return each recording's mean, or its vote: over one half when most chunks are ill, the mean breaking ties."""
    counts = np.bincount(recording)
    mean = np.bincount(recording, probabilities) / counts
    return mean if how == "mean" else (np.bincount(recording, probabilities > 0.5) + mean) / (counts + 1)


def sureness(chunks: np.ndarray) -> float:
    """Return Megalmani's grade: the relative difference of the two sides' median confidence; one if unanimous."""
    for_ill = chunks[chunks > 0.5]
    for_normal = 1 - chunks[chunks <= 0.5]
    if not len(for_ill) or not len(for_normal):
        return 1.0
    medians = float(np.median(for_ill)), float(np.median(for_normal))
    return 1 - min(medians) / max(medians)


def clipped_logits(probabilities: np.ndarray) -> np.ndarray:
    """Return the log odds, which stay finite at zero and one."""
    return logit(np.clip(probabilities, 1e-12, 1 - 1e-12))


def calibrated(probabilities: np.ndarray, calibration: Calibration | None) -> np.ndarray:
    """Return the probabilities after the calibration, if there is one."""
    if calibration is None:
        return probabilities
    slope, offset = calibration
    return expit(slope * clipped_logits(probabilities) + offset)


def fit_calibration(probabilities: np.ndarray, labels: np.ndarray) -> Calibration:
    """Platt's scaling with both classes weighing the same, so that one half is the threshold of the best MAcc.

    The slope stays positive: a calibration never reverses the ranking.
    """
    from scipy.optimize import minimize

    logits, ill, normal = clipped_logits(probabilities), labels.sum(), (~labels).sum()
    targets = np.where(labels, (ill + 1) / (ill + 2), 1 / (normal + 2))
    weights = np.where(labels, 1 / ill, 1 / normal)

    def loss(line: np.ndarray) -> float:
        fitted = line[0] * logits + line[1]
        return float(weights @ (np.logaddexp(0, fitted) - targets * fitted))

    slope, offset = minimize(loss, [1.0, 0.0], bounds=[(0.1, 10), (None, None)]).x
    return float(slope), float(offset)


def fit_threshold(probabilities: np.ndarray, labels: np.ndarray) -> float:
    """The threshold with the best MAcc, midway between two recordings; of equals, the nearest to one half."""
    values = np.unique(probabilities)
    candidates = np.append((values[1:] + values[:-1]) / 2, 0.5)
    missed, cleared = (
        np.searchsorted(np.sort(probabilities[side]), candidates) / side.sum() for side in (labels, ~labels)
    )
    best = candidates[np.isclose(cleared - missed, (cleared - missed).max())]
    return float(best[np.abs(best - 0.5).argmin()])
