"""Dividing groups of recordings among splits or folds."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import unit_hash
from pcgflow.common.text import some_of
from pcgflow.corpora.names import UNKNOWN

FIXED_SPLIT = "fixed_split"
"""The column with the split that a team gave a recording."""
_LARGE_GROUP_SHARE = 0.05


def stratified_split(groups: pd.Series, strata: pd.Series, shares: Mapping[str, float], seed: int) -> pd.Series:
    """Give each group, whole, to the split that most lacks its strata.

    scikit-learn's StratifiedGroupKFold makes equal folds only, and its result may change with its
    version, which would move recordings between splits.
    """
    names = list(shares)
    wanted_shares = np.array(list(shares.values()))
    stratum_codes, _ = pd.factorize(strata)
    stratum_sizes = np.bincount(stratum_codes)
    codes_of_group = defaultdict(list)
    for group, code in zip(groups, stratum_codes, strict=True):
        codes_of_group[group].append(code)

    def order(group: str) -> tuple[bool, float]:
        # A group that is much of its stratum goes first, while there is still room to even it out.
        share_of_strata = float((1 / stratum_sizes[codes_of_group[group]]).sum())
        return share_of_strata < _LARGE_GROUP_SHARE, unit_hash(seed, group)

    placed = np.zeros((len(names), len(stratum_sizes)))
    split_of_group = {}
    for group in sorted(codes_of_group, key=order):
        counts = np.bincount(codes_of_group[group], minlength=len(stratum_sizes))
        fullness = ((placed + counts / 2) / stratum_sizes) @ counts / wanted_shares
        emptiest = int(np.argmin(fullness))
        placed[emptiest] += counts
        split_of_group[group] = names[emptiest]
    return groups.map(split_of_group)


def hashed_split(groups: pd.Series, shares: Mapping[str, float], seed: int) -> pd.Series:
    """Choose each group's split from its name alone, so that adding recordings moves none."""
    names = list(shares)
    edges = np.cumsum(list(shares.values()))[:-1]
    return groups.map(lambda group: names[int(np.searchsorted(edges, unit_hash(seed, group), side="right"))])


def assign_folds(rows: pd.DataFrame, count: int, seed: int, spread: int = 2) -> pd.Series:
    """Return each row's fold, from one. It follows from the name of its `group`, so adding people moves nobody.

    The one exception is a class so rare that it would lie in fewer than `spread` folds: then just enough of its people
    move. With the default, every training part has both classes.
    """
    is_positive = rows["label"].fillna(True).astype(bool).groupby(rows["group"]).any()
    fold_of = {group: int(unit_hash("fold", seed, group) * count) + 1 for group in is_positive.index}
    for _, of_class in is_positive.groupby(is_positive):
        groups = of_class.index
        while len(sizes := Counter(fold_of[group] for group in groups)) < min(spread, count, len(groups)):
            empty = min(set(range(1, count + 1)) - set(sizes))
            spare = [(unit_hash(empty, seed, group), group) for group in groups if sizes[fold_of[group]] > 1]
            fold_of[max(spare)[1]] = empty
    return rows["group"].map(fold_of)


def join_duplicates(groups: pd.Series, audio_digests: pd.Series) -> pd.Series:
    """Rename groups so that those which share identical audio are one."""
    joined = groups
    while True:
        spread = joined.groupby(audio_digests).transform("min").groupby(groups).transform("min")
        if spread.equals(joined):
            return joined
        joined = spread


def fixed_splits(table: pd.DataFrame) -> pd.Series:
    """Return each row's `FIXED_SPLIT`, which is missing where the team gave none."""
    return table.get(FIXED_SPLIT, pd.Series(None, table.index, object))


def is_locked(rows: pd.DataFrame) -> pd.Series:
    """Return which rows are in the team's own test set, which reaches no fit and no choice."""
    return fixed_splits(rows).isin(["test"])


def may_be_divided(rows: pd.DataFrame) -> pd.Series:
    """Return which rows can go into folds: not the locked ones, and none whose person is not known."""
    return ~is_locked(rows) & ~rows["group"].astype(str).str.startswith(UNKNOWN)


def splits_of_people(fixed: pd.Series, groups: pd.Series, names: pd.Series) -> pd.Series:
    """Return the split that the team gave each row's group, and refuse by their `names` those who are in several."""
    if both := sorted(set(names[fixed.groupby(groups).transform("nunique") > 1])):
        raise PcgflowError(
            f"These people are on two sides of your split, by their ID or by a copy of their audio: "
            f"{some_of(both, 10)}; put each into one."
        )
    return fixed.groupby(groups).transform("first")
