"""The figures of `pcgflow reproduce`, from scores whose right answers can be counted."""

import numpy as np
import pandas as pd
import pytest

from pcgflow.evaluation.protocols.folds import Fold, FoldTraining
from pcgflow.evaluation.protocols.papers import PAPERS
from pcgflow.evaluation.protocols.reproduction import compare
from pcgflow.models.inference.combining import confidence
from pcgflow.models.training.scores import write_scores
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE


def compared(folder, name, *folds):
    """Return the comparison for the paper's first architecture.

    A fold is a list of recordings: source, label and the chunks' scores. Those of source b have a poor quality.
    """
    paper = PAPERS[name]
    trainings = []
    architecture, series = next(iter(paper.published))
    plan = load_params(TEMPLATE / "params.yaml").plan(paper.task, architecture)
    for number, recordings in enumerate(folds, 1):
        rows = pd.DataFrame(recordings, columns=["source", "label", "chunks"])
        rows = rows.assign(id=rows.index.astype(str), corpus=rows["source"].str[:-2], group="")
        rows["poor_quality"] = rows["source"].str.endswith("b")
        rows["audio_digest"] = rows["id"]
        means = rows["chunks"].map(np.mean)
        grades = rows["chunks"].map(np.array).map(confidence)
        scores = rows[["id", "chunks"]].assign(probability=means, mean=means, vote=means, confidence=grades)
        scores["seeds"] = [[mean] for mean in means]
        file = folder / f"{number}.parquet"
        write_scores(file, scores, threshold=0.5, examples=100, cpu_seconds=30, val_chunk_macc=0.75)
        trainings.append(
            FoldTraining(plan, Fold(series, number, None, None, rows.drop(columns="chunks")), None, file, None)
        )
    return compare(paper, trainings).set_index("metric")


def test_alams_recalls_are_per_chunk_and_stand_beside_those_of_the_corpus_alone(tmp_path):
    normals = [("physionet2016-a", False, [0.1] * 6), ("pascal-b", False, [0.9, 0.2])]
    first = [*normals, ("pascal-b", True, [0.9]), ("michigan-m", True, [0.9, 0.1, 0.1])]
    table = compared(tmp_path, "alam", first, [*normals, ("pascal-b", True, [0.9])])
    expected = {
        "chunk_specificity": 7 / 8,
        "chunk_sensitivity": (2 / 4 + 1) / 2,
        "chunk_specificity_of_corpus_alone": 6 / 8,
        "chunk_specificity_pascal": 1 / 2,
        "chunk_sensitivity_michigan": 1 / 3,
    }
    assert table["ours"][list(expected)].to_dict() == pytest.approx(expected)
    assert table.loc["chunk_specificity", ["published", "runs", "cpu_minutes"]].tolist() == [0.961, 2, 1]


def test_megalmanis_sweep_drops_the_divided_recordings_and_each_source_has_its_counts(tmp_path):
    recordings = [
        ("physionet2016-a", True, [0.9, 0.8]),
        ("physionet2016-a", False, [0.9, 0.9, 0.21]),  # Wrong, with a grade of 0.12.
        ("physionet2016-e", False, [0.1]),
        ("physionet2016-e", True, [0.2]),
    ]
    ours = compared(tmp_path, "megalmani", recordings)["ours"]
    assert ours[["unsure_at_0.10", "unsure_at_0.15"]].tolist() == [0, 1]
    assert ours[["accuracy_sure_at_0.10", "accuracy_sure_at_0.15"]].tolist() == pytest.approx([2 / 4, 2 / 3])
    assert ours[["tp_a", "fp_a", "tn_a", "tn_e", "fn_e"]].tolist() == [1, 1, 0, 1, 1]
    assert ours["val_chunk_macc"] == 0.75


def test_nilanons_recalls_are_given_for_each_signal_quality(tmp_path):
    good = [("physionet2016-a", label, [chunk]) for label, chunk in [(True, 0.9), (True, 0.1), (False, 0.1)]]
    poor = [("physionet2016-b", label, [chunk]) for label, chunk in [(True, 0.1), (False, 0.9), *[(False, 0.1)] * 3]]
    table = compared(tmp_path, "nilanon", good + poor)
    recalls = table.loc[["sensitivity_good", "specificity_good", "sensitivity_poor", "specificity_poor"]]
    assert recalls["ours"].tolist() == [1 / 2, 1, 0, 3 / 4]
    assert recalls["published"].tolist() == [0.82, 0.97, 0.73, 0.90]
    assert table["ours"][["test_ill_good", "test_normal_good", "test_ill_poor", "test_normal_poor"]].tolist() == [
        2,
        1,
        1,
        4,
    ]


def test_the_f1_of_electronics_is_that_of_the_normal_recordings(tmp_path):
    calls = [(True, 0.9), (True, 0.1), *[(False, 0.1)] * 3]
    table = compared(tmp_path, "electronics", [("physionet2016-a", label, [chunk] * 2) for label, chunk in calls])
    assert table["ours"][["f1", "normal_f1"]].tolist() == pytest.approx([2 / 3, 6 / 7])
    assert table.loc["normal_f1", "published"] == 0.91


@pytest.mark.parametrize("name", PAPERS)
def test_every_published_metric_is_one_that_is_measured(tmp_path, name):
    recordings = [(f"physionet2016-{source}", label, [0.3, 0.9]) for source in "abcdef" for label in (True, False)]
    published = {metric for metrics in PAPERS[name].published.values() for metric in metrics}
    assert published <= set(compared(tmp_path, name, recordings).index)
