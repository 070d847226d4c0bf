"""From the probabilities of chunks to one answer per recording."""

import numpy as np


def combine(probabilities: np.ndarray, recording: np.ndarray, how: str) -> np.ndarray:
    """The mean, or a vote: over one half exactly when the majority is ill, with ties broken by the mean."""
    counts = np.bincount(recording)
    mean = np.bincount(recording, probabilities) / counts
    return mean if how == "mean" else (np.bincount(recording, probabilities > 0.5) + mean) / (counts + 1)


def sureness(chunks: np.ndarray) -> float:
    """Megalmani's grade: the relative difference of the two camps' median probabilities; one if unanimous."""
    camps = [float(np.median(camp)) for camp in (chunks[chunks > 0.5], 1 - chunks[chunks <= 0.5]) if len(camp)]
    return 1 - min(camps) / max(camps) if len(camps) == 2 else 1.0


def fit_threshold(probabilities: np.ndarray, labels: np.ndarray) -> float:
    """The threshold with the best MAcc, midway between two recordings; of equals, the nearest to one half."""
    values = np.unique(probabilities)
    candidates = np.append((values[1:] + values[:-1]) / 2, 0.5)
    missed, cleared = (
        np.searchsorted(np.sort(probabilities[side]), candidates) / side.sum() for side in (labels, ~labels)
    )
    best = candidates[np.isclose(cleared - missed, (cleared - missed).max())]
    return float(best[np.abs(best - 0.5).argmin()])
