"""F1 over S1 and S2 onsets, matched one to one within a tolerance."""

import numpy as np

from pcgflow.corpora.recording import S1, S2

TOLERANCE_S = 0.06


def count_matches(reference: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """Return the counts of matched, reference and found onsets. Both arguments have rows of start, end and state.

    Onsets at the first sample are ignored, and so are found ones that match nothing and lie outside
    the reference's spans: in noise, or where nobody annotated.
    """
    counts = np.zeros(3, int)
    if not len(reference):
        return counts
    for state in (S1, S2):
        wanted = _onsets(reference, state)
        onsets = _onsets(detected, state)
        matched = _match(wanted, onsets)
        span = np.searchsorted(reference[:, 0], onsets, side="right") - 1
        annotated = (span >= 0) & (onsets < np.maximum.accumulate(reference[:, 1])[span])
        counts += [matched.sum(), len(wanted), (matched | annotated).sum()]
    return counts


def _onsets(spans: np.ndarray, state: int) -> np.ndarray:
    starts, states = spans[:, 0], spans[:, 2]
    return starts[(states == state) & (starts > 0)]


def _match(wanted: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """Return which of `onsets` match a wanted time. Each time takes the earliest free onset within the tolerance."""
    matched = np.zeros(len(onsets), bool)
    i = 0
    for time in wanted:
        while i < len(onsets) and onsets[i] < time - TOLERANCE_S - 1e-9:
            i += 1
        if i < len(onsets) and onsets[i] <= time + TOLERANCE_S + 1e-9:
            matched[i] = True
            i += 1
    return matched


def f1(counts: np.ndarray) -> float:
    """Return the F1 score of what `count_matches` counted, or NaN if there was no onset at all."""
    matched, reference, detected = counts
    if reference + detected == 0:
        return float("nan")
    return float(2 * matched / (reference + detected))
