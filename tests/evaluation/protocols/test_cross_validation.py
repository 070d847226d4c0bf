import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.evaluation.protocols.cross_validation import circor_weighted_accuracy, fold_with_auxiliary, protocol_folds
from pcgflow.evaluation.report import curves
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE


def manifest(seed):
    """People with several recordings, some of them at two sources; `c` has no ill, and CirCor some unlabelled."""
    rng = np.random.default_rng(seed)
    person = rng.integers(80, size=300)
    source = np.array(["a", "b", "c", "circor"])[(person + (rng.random(300) < 0.03)) % 4]
    murmur = pd.Series((person % 3 == 0) & (source != "c"), dtype="boolean").mask(rng.random(300) < 0.1)
    columns = {"id": np.arange(300), "group": person, "source": source, "corpus": source}
    return pd.DataFrame(columns).astype(str).assign(murmur=murmur)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["grouped", "leave-one-source-out"]))
def test_no_person_is_in_two_parts_of_a_fold_and_nothing_unlabelled_trains(seed, protocol):
    rows = manifest(seed)
    folds = protocol_folds(protocol, rows, "murmur", seed)
    for fold in folds:
        people = [set(part["group"]) for part in (fold.train, fold.val, fold.test)]
        assert sum(map(len, people)) == len(set.union(*people))
        assert pd.concat([fold.train, fold.val])["murmur"].notna().all()
    tested = pd.concat([fold.test for fold in folds])
    expected = rows[rows["murmur"].notna() | (rows["corpus"] == "circor")]
    if protocol == "leave-one-source-out":
        assert [fold.series for fold in folds] == ["a", "b", "circor"]
        assert all(fold.series not in {*fold.train["source"], *fold.val["source"]} for fold in folds)
        expected = expected[expected["source"] != "c"]
    assert sorted(tested["id"]) == sorted(expected["id"])


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from(["grouped", "leave-one-source-out"]))
def test_no_murmur_label_is_borrowed_from_a_tested_person_or_a_source_left_out(seed, protocol):
    rows = manifest(seed).assign(split="train")
    rows["abnormal"] = rows["murmur"].where(rows["source"].isin(["a", "b"]))
    plan = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")
    for fold in protocol_folds(protocol, rows, "abnormal", seed):
        train = fold_with_auxiliary(plan, fold, rows).train
        assert len(train) > len(fold.train)
        assert set(train["group"]).isdisjoint([*fold.val["group"], *fold.test["group"]])
        assert fold.series not in set(train["source"])


def test_a_protocol_that_cannot_run_says_why():
    with pytest.raises(PcgflowError, match="needs two sources"):
        protocol_folds("leave-one-source-out", manifest(0).query("source == 'a'"), "murmur", 0)
    with pytest.raises(PcgflowError, match="too few groups"):
        protocol_folds("grouped", manifest(0)[:3], "murmur", 0)
    with pytest.raises(PcgflowError, match="has a label for abnormal"):
        protocol_folds("grouped", manifest(0).assign(abnormal=None), "abnormal", 0)


def test_the_weighted_accuracy_of_2022():
    rows = pd.DataFrame(
        [
            ("1_AV", True, False, False, False), ("1_MV", None, False, True, False),  # Present, found
            ("2_AV", True, False, True, True),  # Present, called Unknown
            ("3_AV", None, True, False, True), ("3_MV", None, True, False, False),  # Unknown, found
            ("4_AV", False, False, False, False),  # Absent, found
            ("5_AV", False, False, False, False), ("5_MV", False, False, True, False),  # Absent, called Present
        ],
        columns=["id", "label", "poor_quality", "predicted", "unsure"],
    ).astype({"label": "boolean"})  # fmt: skip
    rows = rows.assign(probability=rows["predicted"].map({True: 0.95, False: 0.05}), quality=0.8, threshold=0.5)
    rows = rows.assign(chest_site="", site_correlation=float("nan"))
    assert circor_weighted_accuracy(
        rows.assign(corpus="circor", source="circor", group="", original=rows["id"], model_threshold=0.5)
    ) == (5 + 3 + 1) / (5 + 5 + 3 + 1 + 1)


def test_the_curves_of_a_calibrated_model():
    rng = np.random.default_rng(0)
    label = rng.random(20_000) < 0.2
    probability = 1 / (1 + np.exp(-2 * rng.normal(np.where(label, 1, -1))))
    rows = pd.DataFrame({"label": label, "probability": probability, "predicted": probability >= 0.5})
    assert np.allclose(*curves.calibration(rows), atol=0.03)
    _, errors = curves.error_by_unsure_share(rows, 0.5)
    assert errors[0] == pytest.approx(0.159, abs=0.01)  # One SD from the threshold.
    assert (np.diff(errors[::4]) < 0).all()
