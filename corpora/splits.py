"""Dividing groups of recordings among splits or folds."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pcgflow.common.hashing import unit_hash


def stratified_split(groups: pd.Series, strata: pd.Series, shares: Mapping[str, float], seed: int) -> pd.Series:
    """Give each group, whole, to the split that most lacks its strata.

    scikit-learn's StratifiedGroupKFold makes equal folds only, and its result may change with its
    version, which would move recordings between splits.
    """
    names, wanted = list(shares), np.array(list(shares.values()))
    codes, _ = pd.factorize(strata)
    totals = np.bincount(codes)
    members = defaultdict(list)
    for group, code in zip(groups, codes, strict=True):
        members[group].append(code)

    def order(group: str) -> tuple[bool, float]:
        # A group that is much of its stratum goes first, while there is still room to even it out.
        return float((1 / totals[members[group]]).sum()) < 0.05, unit_hash(seed, group)

    placed, chosen = np.zeros((len(names), len(totals))), {}
    for group in sorted(members, key=order):
        own = np.bincount(members[group], minlength=len(totals))
        fullness = ((placed + own / 2) / totals) @ own / wanted
        best = int(np.argmin(fullness))
        placed[best] += own
        chosen[group] = names[best]
    return groups.map(chosen)


def hashed_split(groups: pd.Series, shares: Mapping[str, float], seed: int) -> pd.Series:
    """A group's split depends on its name alone, so that adding recordings moves none."""
    names, edges = list(shares), np.cumsum(list(shares.values()))[:-1]
    return groups.map(lambda group: names[int(np.searchsorted(edges, unit_hash(seed, group), side="right"))])


def join_duplicates(groups: pd.Series, audio_digests: pd.Series) -> pd.Series:
    """Rename groups so that those which share identical audio are one."""
    joined = groups
    while True:
        spread = joined.groupby(audio_digests).transform("min").groupby(groups).transform("min")
        if spread.equals(joined):
            return joined
        joined = spread
