import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.splits import assign_folds


def people(labels):
    """Two recordings of each."""
    return pd.DataFrame({"group": np.repeat([f"p{i}" for i in range(len(labels))], 2), "label": np.repeat(labels, 2)})


@given(st.integers(30, 60), st.lists(st.booleans(), min_size=1, max_size=20), st.integers(3, 10), st.integers(0, 99))
def test_adding_people_moves_nobody(count, added, folds, seed):
    labels = [number % 2 == 0 for number in range(count)]
    before, after = (assign_folds(people(some), folds, seed) for some in (labels, labels + added))
    assert after[: len(before)].tolist() == before.tolist()


@given(st.integers(2, 8), st.integers(2, 8), st.integers(2, 5), st.integers(0, 99))
def test_a_person_stays_whole_and_every_training_part_has_both_classes(positive, normal, count, seed):
    rows = people([True] * positive + [False] * normal)
    folds = assign_folds(rows, count, seed)
    assert folds.groupby(rows["group"]).nunique().max() == 1
    assert {rows["label"][folds != fold].nunique() for fold in set(folds)} == {2}
    assert assign_folds(rows[::-1], count, seed).sort_index().equals(folds)
