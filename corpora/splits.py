"""Dividing groups of recordings among splits or folds."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pcgflow.common.hashing import unit_hash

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


def assign_folds(rows: pd.DataFrame, count: int, seed: int) -> pd.Series:
    """Return each row's fold, from one. A `group` stays whole.

    Groups are dealt out class by class and source by source, so that no fold takes all of a rare class.
    """
    groups = rows.assign(label=rows["label"].fillna(True).astype(bool)).groupby("group")
    kind = groups["label"].any().astype(int) + groups["label"].all().astype(int)  # Normal, both or positive.
    source = groups["source"].min()
    order = sorted(kind.index, key=lambda group: (kind[group], source[group], unit_hash(seed, group)))
    return rows["group"].map({group: place % count + 1 for place, group in enumerate(order)})


def join_duplicates(groups: pd.Series, audio_digests: pd.Series) -> pd.Series:
    """Rename groups so that those which share identical audio are one."""
    joined = groups
    while True:
        spread = joined.groupby(audio_digests).transform("min").groupby(groups).transform("min")
        if spread.equals(joined):
            return joined
        joined = spread
