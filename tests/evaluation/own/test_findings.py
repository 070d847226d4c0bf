"""What a study says and shows, on made-up predictions: of locked people, of `unsure`, and of another model."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.evaluation.metrics import as_scored
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.study import study
from pcgflow.evaluation.own.summary import Questions
from pcgflow.evaluation.predictions import tabulate_predictions
from pcgflow.evaluation.report.study import _roc_chart
from support.tables import made_up


def studied(rows, rival=None, label_columns=(), **questions):
    predicted = FolderPredictions("AS", rows, {}, label_columns=frozenset(label_columns))
    return study(
        predicted,
        "ours",
        Questions(**questions),
        None if rival is None else (FolderPredictions("AS", rival, {}), "theirs"),
    )


def in_noise(rows, seed=0):
    """Some are masked, some too noisy, and the first four people have no heartbeat."""
    rng = np.random.default_rng(seed)
    refusal = np.where(
        rows.index < 8, "no_heartbeat", np.where(rng.random(len(rows)) < 0.2, "too_noisy", np.array(None))
    )
    probability = rows["probability"].mask(rows.index < 8)
    return tabulate_predictions(
        rows, probability=probability, refusal=refusal, masking=rng.random(len(rows)), noise="voices"
    )


def texts(result, topic):
    return " ".join(finding["text"] for finding in result.findings if finding["topic"] == topic)


def with_locked(rows, people=12):
    return rows.assign(fixed_split=np.where(rows.index >= len(rows) - 2 * people, "test", "train"))


@settings(max_examples=6)
@given(st.integers(1, 10_000), st.sampled_from([0.6, 0.8]))
def test_other_audio_and_labels_of_the_locked_people_move_nothing_but_their_own_metrics(seed, sensitivity):
    rows = with_locked(in_noise(made_up(40, 0, skill=1.5)))
    is_locked, others = rows["fixed_split"] == "test", in_noise(made_up(40, seed, skill=-1), seed)
    labels = np.random.default_rng(seed).random(40).repeat(2) < 0.5
    changed = {name: rows[name].mask(is_locked, others[name]) for name in ("probability", "refusal", "masking")}
    tables = (rows, tabulate_predictions(rows, **changed, label=rows["label"].mask(is_locked, labels)))
    before, after = (studied(table, sensitivity=sensitivity) for table in tables)
    assert (before.threshold, before.suspects, before.mistakes) == (after.threshold, after.suspects, after.mistakes)
    assert before.predictions[~is_locked].equals(after.predictions[~is_locked])
    assert not before.predictions[is_locked].equals(after.predictions[is_locked])
    assert set(after.predictions["threshold"][is_locked]) == {after.threshold}
    assert after.predictions[is_locked][["contradiction", "patient_contradiction"]].isna().all(axis=None)
    assert asdict(studied(tables[0], split="train")) == asdict(studied(tables[1], split="train"))


def test_the_test_split_is_scored_alone_and_without_those_whom_the_model_has_seen():
    rows = with_locked(made_up(40, 0)).assign(seen=lambda table: table["patient"].isin(["p0", "p38", "p39"]))
    result = studied(rows, split="test")
    assert (result.patients, result.seen_left_out, result.outside_split, len(result.left_out)) == (
        10,
        ["p38", "p39"],
        56,
        4,
    )
    assert result.patient_auroc == studied(rows[56:76]).patient_auroc
    assert "2 of the 12 people of the test set are left out" in texts(result, "heard")
    with pytest.raises(PcgflowError, match="Nobody in this folder is in the split test"):
        studied(made_up(4, 0), split="test")
    with pytest.raises(PcgflowError, match="chooses no threshold"):
        studied(rows[56:], sensitivity=0.8)


def test_no_threshold_moves_an_auroc_and_each_note_belongs_to_its_verdict():
    rows = in_noise(made_up(60, 0, skill=1.5))
    usual, moved = studied(rows), studied(rows, sensitivity=0.8)
    assert (usual.auroc, usual.patient_auroc) == (moved.auroc, moved.patient_auroc)
    assert (usual.predictions["label"] != moved.predictions["label"]).sum() > 10
    for shown in (usual.predictions, moved.predictions):
        is_unsure = shown["label"] == "unsure"
        assert shown["note"].fillna("").str.contains("noisy|heartbeat").tolist() == is_unsure.tolist()
        assert shown["unsure_reason"].notna().tolist() == is_unsure.tolist()


def test_many_unsure_get_a_warning_with_their_causes_and_are_no_labels_to_check():
    rows = in_noise(made_up(60, 0, skill=0.5))
    result = studied(rows)
    assert f"{rows['unsure'].sum()} of 120 recordings are unsure" in texts(result, "unsure")
    assert all(
        words in texts(result, "unsure")
        for words in ("Labelled AS: ", "Labelled no AS: ", "4 no clear heartbeat", "record again")
    )
    assert [row["file"] for row in result.unsure_recordings] == rows["id"][rows["unsure"]].tolist()
    assert {row["verdict"] for kind in result.suspects.values() for row in kind} == {"AS", "normal"}
    assert not texts(studied(made_up(60, 0)), "unsure")
    dot = _roc_chart({"recordings": as_scored(rows)}).axes[0].lines[-1].get_xydata()[0]
    assert dot.tolist() == pytest.approx([1 - result.specificity, result.sensitivity], abs=1e-4)


def test_a_lead_in_the_verdicts_is_said_and_only_people_whom_neither_has_seen_count():
    rows = made_up(80, 0)
    refusing = tabulate_predictions(rows, refusal=np.where(rows.index % 8 < 4, "too_noisy", np.array(None)))
    said = texts(studied(refusing, rows), "against")
    assert (
        said.startswith("theirs is clearly ahead per person in sensitivity by ")
        and "in specificity" in said
        and "in MAcc" in said
    )
    assert said.endswith("Unsure are 50.0% of the recordings for ours, and 0.0% for theirs.")
    result = studied(rows, rows.assign(seen=rows.index < 40))
    assert "compared on the 60 people whom neither has seen" in texts(result, "against")
    assert (
        result.against["ours"]["patient_auroc"] == result.against["patient_auroc"] == studied(rows[40:]).patient_auroc
    )


def test_the_tasks_that_are_asked_for_change_no_confounder():
    diagnoses = [f"D{number}" for number in range(8)]

    def columns(positive, rng):
        return {"age": str(round(rng.normal(50 + 11 * positive, 10)))} | {
            name: str(rng.integers(2)) for name in diagnoses
        }

    rows = made_up(36, 1, columns=columns)
    for tasks in ([], diagnoses):
        assert "The column age predicts" in texts(studied(rows, label_columns=tasks), "confounder")
