import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from pcgflow.evaluation.leaderboard import BASELINE, Entry, best_models, leaderboard, no_audio_baseline, per_source
from pcgflow.evaluation.metrics import challenge_score, intervals, metrics, resampled_metrics
from pcgflow.evaluation.params import EvaluateParams
from support.tables import answers


@given(st.integers(0, 999))
def test_equal_scikit_learns_with_ties_and_weights(seed):
    rows, weights = answers(40, seed=seed).round(1), np.random.default_rng(seed).integers(1, 4, 40).astype(float)
    ours = {name: values[0] for name, values in resampled_metrics(rows, weights[None]).items()}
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
        {"source": list("aaaabbbbcc"), "label": np.array([1, 1, 0, 0, 1, 0, 0, 0, 0, 0], bool), "predicted": True}
    ).assign(probability=[0.9, 0.8, 0.2, 0.1, 0.1, 0.5, 0.6, 0.7, 0.3, 0.4])
    assert metrics(rows)["within_source_auroc"] == pytest.approx((2 * 1 + 1 * 0) / 3)
    assert np.isnan(metrics(rows[-2:])["within_source_auroc"])


def test_intervals_resample_groups_so_copies_do_not_narrow_them():
    rows = answers()
    once, copied = intervals(rows, 300, 0), intervals(pd.concat([rows] * 5), 300, 0)
    assert once["macc_low"] < metrics(rows)["macc"] < once["macc_high"]
    assert copied == pytest.approx(once)


def test_unsure_is_right_only_on_a_poor_recording():
    rows = pd.DataFrame(
        [[1, 0, 1, 1], [1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]],
        columns=["label", "predicted", "unsure", "poor_quality"],
    )
    assert challenge_score(rows.astype(bool)) == 0.75


def test_recognising_the_source_wins_nothing_and_test_does_not_choose():
    rows = answers(900).assign(corpus="real", poor_quality=False, unsure=False)
    rows["source"] = np.where(rows["label"] ^ (np.arange(900) % 10 == 0), "ward", "school")
    rows["split"] = np.repeat(["train", "val", "test"], 300)
    baseline, held = no_audio_baseline("abnormal", rows.drop(columns="probability")), rows[300:]
    lucky = held.assign(probability=np.where(held["split"] == "test", held["label"], 0.5))
    about = {"simulated": False, "examples": 1}
    entries = [Entry("abnormal", "lucky", lucky, about), Entry("abnormal", "honest", held, about), baseline]
    board = leaderboard(entries, EvaluateParams(resamples=100))
    deaf = board[board["architecture"] == BASELINE]
    assert (deaf["macc"] > 0.85).all()
    assert (deaf["within_source_auroc"] == 0.5).all()
    assert best_models(board) == {"abnormal": "honest"}
    assert len(per_source(entries, EvaluateParams(resamples=100))) == 3 * 2 * 2
