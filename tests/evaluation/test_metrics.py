import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from pcgflow.evaluation.metrics import INTERVALS, challenge_score, score
from support.tables import predictions


@given(st.integers(0, 999))
def test_equal_scikit_learns_with_ties_and_weights(seed):
    rows, weights = predictions(40, seed=seed).round(1), np.random.default_rng(seed).integers(1, 4, 40)
    ours = score(rows.loc[rows.index.repeat(weights)])
    decided = (rows["label"], rows["predicted"])
    assert ours["auroc"] == pytest.approx(
        reference.roc_auc_score(rows["label"], rows["probability"], sample_weight=weights)
    )
    assert ours["macc"] == pytest.approx(reference.balanced_accuracy_score(*decided, sample_weight=weights))
    assert ours["sensitivity"] == pytest.approx(reference.recall_score(*decided, sample_weight=weights))
    assert ours["f1"] == pytest.approx(reference.f1_score(*decided, sample_weight=weights))
    assert ours["weighted_f1"] == pytest.approx(reference.f1_score(*decided, average="weighted", sample_weight=weights))


def test_sources_weigh_by_their_rarer_class():
    rows = pd.DataFrame(
        {
            "source": list("aaaabbbbcc"),
            "label": np.array([1, 1, 0, 0, 1, 0, 0, 0, 0, 0], bool),
            "predicted": True,
            "group": "",
        }
    ).assign(probability=[0.9, 0.8, 0.2, 0.1, 0.1, 0.5, 0.6, 0.7, 0.3, 0.4])
    assert score(rows)["within_source_auroc"] == pytest.approx((2 * 1 + 1 * 0) / 3)
    assert np.isnan(score(rows[-2:])["within_source_auroc"])


def test_intervals_resample_groups_so_copies_do_not_narrow_them():
    rows = predictions()
    once, copied = score(rows, 300, 0), score(pd.concat([rows] * 5), 300, 0)
    assert once["macc_low"] < score(rows)["macc"] < once["macc_high"]
    assert copied | {"recordings": 300, "ill": 100} == pytest.approx(once)


def test_unsure_is_right_only_on_a_poor_recording():
    rows = pd.DataFrame(
        [[1, 0, 1, 1], [1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]],
        columns=["label", "predicted", "unsure", "poor_quality"],
    )
    assert challenge_score(rows.astype(bool)) == 0.75


@given(st.integers(4, 60), st.sampled_from([-30, 0, 1.5, 30]), st.integers(0, 99))
def test_no_interval_has_a_width_of_zero(count, skill, seed):
    rows = predictions(count, skill, seed, sources=["a"])
    figures, bounds = score(rows), score(rows, 100, 0)
    for name in INTERVALS:
        low, high = bounds[f"{name}_low"], bounds[f"{name}_high"]
        assert -1e-9 <= low <= figures[name] + 1e-9
        assert figures[name] - 1e-9 <= high <= 1 + 1e-9
        assert high - low > 0.02


def test_a_perfect_score_on_one_healthy_person_proves_little():
    rows = predictions(45, skill=30, sources=["a"])
    rows = rows[rows["label"] | (rows.index == 1)]
    bounds = score(rows, 100, 0)
    assert score(rows)["auroc"] == 1
    assert bounds["auroc_low"] < 0.7
    assert bounds["specificity_low"] == pytest.approx(0.2065, abs=1e-4)  # Wilson's bound for one of one.


def test_unsure_is_wrong_in_sensitivity_and_keeps_its_rank_in_auroc():
    rows = predictions(60).assign(unsure=np.arange(60) < 9)
    rows.loc[:2, "probability"] = np.nan
    found = score(rows)
    assert found["auroc"] == pytest.approx(reference.roc_auc_score(rows["label"], rows["probability"].fillna(0.5)))
    assert found["sensitivity"] == pytest.approx((rows["predicted"] & ~rows["unsure"])[rows["label"]].mean())
    assert found["specificity"] == pytest.approx((~rows["predicted"] & ~rows["unsure"])[~rows["label"]].mean())
    assert (found["unsure_positive"], found["unsure_negative"]) == pytest.approx((3 / 20, 6 / 40))
