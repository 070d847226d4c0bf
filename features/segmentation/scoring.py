"""F1 over S1 and S2 onsets, matched one to one within a tolerance."""

import numpy as np

TOLERANCE_S = 0.06


def count_matches(reference: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Matched, reference and found onsets. Both arguments have rows of start, end and state.

    Onsets at the first sample are ignored, and so are found ones that match nothing and lie outside
    the reference's spans: in noise, or where nobody annotated.
    """
    counts = np.zeros(3, int)
    if not len(reference):
        return counts
    for state in (0, 2):
        wanted, onsets = (spans[(spans[:, 2] == state) & (spans[:, 0] > 0), 0] for spans in (reference, found))
        matched, i = np.zeros(len(onsets), bool), 0
        for time in wanted:
            while i < len(onsets) and onsets[i] < time - TOLERANCE_S - 1e-9:
                i += 1
            if i < len(onsets) and onsets[i] <= time + TOLERANCE_S + 1e-9:
                matched[i] = True
                i += 1
        span = np.searchsorted(reference[:, 0], onsets, side="right") - 1
        annotated = (span >= 0) & (onsets < np.maximum.accumulate(reference[:, 1])[span])
        counts += [matched.sum(), len(wanted), (matched | annotated).sum()]
    return counts


def f1(counts: np.ndarray) -> float:
    return float(2 * counts[0] / (counts[1] + counts[2])) if counts[1] + counts[2] else float("nan")
