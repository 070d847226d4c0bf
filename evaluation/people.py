"""Counting the evidence in a table of recordings. Its unit is the person."""

from typing import NamedTuple

import pandas as pd


class ClassCounts(NamedTuple):
    """How many have a positive recording, and how many a normal one."""

    positive: int
    normal: int

    def shortfall(self, needed: int) -> str | None:
        """Return a phrase that says how many more are needed, or None if each class has `needed`."""
        missing = [f"{needed - count} more {name}" for name, count in self._asdict().items() if count < needed]
        if not missing:
            return None
        counts = f"{self.positive} positive and {self.normal} normal people"
        return f"too few to tell with {counts}; it takes {' and '.join(missing)}"


def count_people(rows: pd.DataFrame) -> ClassCounts:
    """Count the groups of each class in `rows`."""
    labels = rows["label"].astype(bool)
    return ClassCounts(rows["group"][labels].nunique(), rows["group"][~labels].nunique())


def of_sources_with_both_classes(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the sources that have both classes. Only they tell a heart from a stethoscope."""
    return rows[rows.groupby("source")["label"].transform("nunique") == 2]


def comparable_people(rows: pd.DataFrame) -> ClassCounts:
    """Count the people of the sources that have both classes."""
    return count_people(of_sources_with_both_classes(rows))


def too_few(rows: pd.DataFrame, needed: int) -> str | None:
    """Return the `shortfall` of the comparable people, in counts that agree with the table's."""
    everyone, comparable = count_people(rows), comparable_people(rows)
    if comparable == everyone or not min(everyone):
        return everyone.shortfall(needed)
    shortfall = comparable.shortfall(needed)
    return shortfall and shortfall.replace(" people;", " people in sources that have both classes;")
