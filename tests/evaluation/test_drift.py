import numpy as np
import pandas as pd
import pytest

from pcgflow.evaluation.drift import compare


def batch(people, seed, ill_share=0.4, quality=0.9, shift=0.0, labelled=True):
    """Three recordings of each person, which are much alike."""
    rng = np.random.default_rng(seed)
    ill = np.arange(people) < ill_share * people
    logits = np.repeat(4 * (ill - 0.5) + shift + rng.normal(size=people), 3) + rng.normal(0, 0.2, 3 * people)
    qualities = np.repeat(rng.normal(quality, 0.06, people), 3)
    labels = np.repeat(ill, 3) if labelled else None
    table = {"group": np.repeat(np.arange(people), 3), "label": labels, "quality": qualities, "unsure": qualities < 0.5}
    return pd.DataFrame(table).assign(probability=1 / (1 + np.exp(-logits)), predicted=logits > 0)


def clear(now, seed=1000):
    return [found.measure for found in compare(batch(60, seed), now) if found.is_clear]


def test_more_of_the_same_is_hardly_ever_drift_even_with_more_ill_people():
    assert sum(bool(clear(batch(16, seed, ill_share=0.7), seed + 1000)) for seed in range(40)) <= 1


@pytest.mark.parametrize(
    ("change", "measures"),
    [
        ({"quality": 0.7}, ["quality"]),
        ({"quality": 0.45}, ["quality", "the share of unsure", "sensitivity", "specificity"]),
        ({"shift": 3}, ["the probability of the positive", "the probability of the healthy", "specificity"]),
        ({"shift": 4, "labelled": False}, ["the probability of the unlabelled"]),
    ],
)
def test_a_new_stethoscope_is_named_by_what_it_changes(change, measures):
    assert clear(batch(20, 0, **change)) == measures


def test_many_recordings_of_four_people_tell_nothing():
    assert compare(batch(60, 0), pd.concat([batch(4, 1, quality=0.2)] * 20, ignore_index=True)) == []
