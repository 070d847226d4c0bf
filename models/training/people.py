"""Where a model learns from people in place of single recordings. Importing this needs no torch."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

KEPT_SITE_CHANCE = 0.6
"""In training, each of a person's sites is there with this chance, and at least one is."""
UNNAMED_CHANCE = 0.15
"""With this chance a person's sites are not told, so that the common head learns to stand alone."""
_FEWEST_AT_A_SITE = 5
_MOST_MIXED_SHARE = 0.1
_MARKS_SITES = "Murmur locations"
"""With this column of CirCor's table, only the sites at which a murmur is audible have its label."""


def sites_with_heads(rows: pd.DataFrame, task: str, columns: Collection[str] = ()) -> list[str]:
    """Return the chest sites that get a head: none, unless labels belong to people and several sites are known.

    `rows` have `group`, `label` and `chest_site`, and `columns` are those of the team's table. A few people may have
    both labels, as after an operation.
    """
    known = rows[rows["chest_site"] != ""]
    known = known[known.groupby("group")["chest_site"].transform("nunique") > 1]
    people = known.groupby(["chest_site", "label"])["group"].nunique().unstack(fill_value=0)
    if people.shape[1] < 2 or (task == "murmur" and _MARKS_SITES in columns):
        return []
    sites = people.index[people.min(axis=1) >= _FEWEST_AT_A_SITE].tolist()
    labels = rows.groupby("group")["label"].agg(["any", "all"]).loc[known["group"].unique()]
    mixed_share = (~labels["all"][labels["any"]]).mean()
    return sites if len(sites) > 1 and mixed_share <= _MOST_MIXED_SHARE else []


def person_weights(labels: np.ndarray, groups: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return each recording's weight. They add up to the number of people, who weigh the same within a class.

    Both classes weigh the same in each source that has both, so that the source says as little as it can.
    """
    weights = np.zeros(len(labels))
    for source in np.unique(sources):
        classes = [side & (sources == source) for side in (labels, ~labels)]
        present = [members for members in classes if members.any()]
        people = len(np.unique(groups[sources == source]))
        for members in present:
            _, person, takes = np.unique(groups[members], return_inverse=True, return_counts=True)
            weights[members] = people / len(present) / len(takes) / takes[person]
    for side in (labels, ~labels):
        weights[side] *= len(np.unique(groups)) / 2 / weights[side].sum()
    return weights


def row_weights(rows: pd.DataFrame) -> np.ndarray:
    """Return the `person_weights` of a table of recordings."""
    return person_weights(rows["label"].to_numpy(bool), rows["group"].to_numpy(str), rows["source"].to_numpy(str))


def number_people(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a number from zero for each recording's person. One with both labels counts as two."""
    return np.unique(2 * np.unique(groups, return_inverse=True)[1] + labels, return_inverse=True)[1]


def number_sites(of_recordings: Sequence[str] | np.ndarray, sites: Sequence[str]) -> np.ndarray:
    """Return for each recording its site's place in `sites`, from one; or zero for any other."""
    return pd.Index(sites).get_indexer(pd.Index(of_recordings)) + 1


def keep_sites(is_there: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random part of each row's true values, with at least one."""
    draws = np.where(is_there, rng.random(is_there.shape), np.inf)
    return (draws < KEPT_SITE_CHANCE) | (draws == draws.min(axis=-1, keepdims=True))
