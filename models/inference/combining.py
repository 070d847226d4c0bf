"""From the probabilities of chunks to one answer per recording."""

from dataclasses import dataclass

import numpy as np

from pcgflow.common.numeric import expit, logit

Calibration = tuple[float, float]
"""The slope and the offset of a line through the logits."""


@dataclass(frozen=True)
class Scores:
    """One value per recording in each field. `chunks` holds the probabilities of its examples."""

    probability: np.ndarray
    mean: np.ndarray
    vote: np.ndarray
    confidence: np.ndarray
    chunks: list[np.ndarray]


def combine(probabilities: np.ndarray, recording: np.ndarray, how: str) -> np.ndarray:
    """Return each recording's mean, or its vote: over one half when most chunks are, the mean breaking ties."""
    counts = np.bincount(recording)
    mean = np.bincount(recording, probabilities) / counts
    return mean if how == "mean" else (np.bincount(recording, probabilities > 0.5) + mean) / (counts + 1)


def confidence(chunks: np.ndarray) -> float:
    """Return Megalmani's grade: the relative difference of the two sides' median confidence; one if unanimous."""
    for_positive = chunks[chunks > 0.5]
    for_normal = 1 - chunks[chunks <= 0.5]
    if not len(for_positive) or not len(for_normal):
        return 1.0
    medians = float(np.median(for_positive)), float(np.median(for_normal))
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


def uncalibrated(probability: float, calibration: Calibration | None) -> float:
    """Return the probability that `calibrated` turns into this one."""
    if calibration is None:
        return probability
    slope, offset = calibration
    return float(expit((logit(probability) - offset) / slope))
