"""Telling whether new recordings differ clearly from those that a model knows, as on a new stethoscope."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from scipy.stats import mannwhitneyu

FEWEST_PEOPLE = 5
"""On each side of a comparison."""
_SIGNIFICANCE = 0.005
"""Of each comparison. There are up to seven, so about one unchanged batch in thirty would pass this alone."""
_SMALLEST_CHANGES = {"quality": 0.08, "unsure": 0.15, "probability": 0.15, "right": 0.2}


class Shift(NamedTuple):
    """The mean over people of one measure, before and now."""

    measure: str
    before: float
    now: float
    is_clear: bool

    def __str__(self) -> str:
        return f"{self.measure} {self.before:.2f} to {self.now:.2f}"


def compare(before: pd.DataFrame, now: pd.DataFrame) -> list[Shift]:
    """Return the shifts that have enough people.

    Both tables have `group`, `quality`, `unsure`, `probability`, `predicted` and `label`, with missing values where
    a model has no held-out prediction or a recording no label. The classes are compared apart,
    so that more positive patients are no drift.
    """
    shifts = []
    for (measure, column, old), (_, _, new) in zip(_measures(before), _measures(now), strict=True):
        if measure == "the probability of the unlabelled":
            old = before
        old_means, new_means = (
            rows[column].astype(float).groupby(rows["group"]).mean().dropna() for rows in (old, new)
        )
        if min(len(old_means), len(new_means)) >= FEWEST_PEOPLE:
            is_large = abs(new_means.mean() - old_means.mean()) >= _SMALLEST_CHANGES[column]
            is_clear = is_large and mannwhitneyu(old_means, new_means).pvalue < _SIGNIFICANCE
            shifts.append(Shift(measure, old_means.mean(), new_means.mean(), bool(is_clear)))
    return shifts


def _measures(rows: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each measure's name, its column, and the rows that it is taken over."""
    label, predicted = (rows[name].astype("boolean") for name in ("label", "predicted"))
    rows = rows.assign(right=(predicted == label) & ~rows["unsure"].astype("boolean"))
    positive, healthy = rows[label.fillna(False)], rows[~label.fillna(True)]
    yield "quality", "quality", rows
    yield "the share of unsure", "unsure", rows
    yield "the probability of the positive", "probability", positive
    yield "the probability of the healthy", "probability", healthy
    yield "the probability of the unlabelled", "probability", rows[label.isna()]
    yield "sensitivity", "right", positive[predicted[positive.index].notna()]
    yield "specificity", "right", healthy[predicted[healthy.index].notna()]
