"""The variants that only `pcgflow reproduce` runs, and the split by piece."""

import numpy as np
import pandas as pd
import pytest

from pcgflow.evaluation.protocols.folds import Fold, FoldTraining, train_and_score
from pcgflow.evaluation.protocols.papers import BY_PIECE, PAPERS
from pcgflow.evaluation.protocols.pieces import cut_into_pieces, write_piece_stores
from pcgflow.features.store import write_shard
from pcgflow.models.architectures.catalog import VARIANT_NETWORKS
from pcgflow.models.training.trainer import read_examples
from pcgflow.workspace.fold_trainings import paper_plans
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE

PARAMS = load_params(TEMPLATE / "params.yaml")


def test_megalmanis_sweeps_cover_its_chunk_lengths_and_kernels_and_keep_the_rest_of_the_recipe():
    plans = paper_plans(PARAMS, "megalmani", budget="demo")
    for like in ("mfcc_cnn_lstm", "raw_cnn_lstm"):
        swept = [plan for name, plan in plans.items() if name == like or (name.startswith(like) and name[-1] == "s")]
        assert sorted(round(plan.recipe.cut.seconds) for plan in swept) == [2, 4, 6, 8, 10]
        for plan in swept:
            assert (plan.layers, plan.budget) == (plans[like].layers, plans[like].budget)
            assert plan.recipe.cut.hop <= plan.recipe.cut.seconds
            assert plan.recipe.model_copy(update={"like": None, "cut": plans[like].recipe.cut}) == plans[like].recipe
    assert [plans[f"raw_cnn_lstm_kernel{taps}"].layers.network[-2:] for taps in (10, 20, 40)] == ["10", "20", "40"]


def test_every_variant_and_every_network_of_a_variant_is_run_under_its_own_name():
    plans = {name: plan for paper in PAPERS for name, plan in paper_plans(PARAMS, paper).items()}
    assert all(plan.architecture == name for name, plan in plans.items())
    assert {name for paper in PAPERS.values() for name in paper.variants} <= set(plans) - set(PARAMS.architectures)
    assert {name: plans[name].layers for name in VARIANT_NETWORKS} == VARIANT_NETWORKS


def test_nilanons_mfcc_are_13_coefficients_every_10_ms_in_a_store_of_their_own():
    plan = paper_plans(PARAMS, "nilanon", ["mean_mfcc_svm"])["mean_mfcc_svm"]
    assert (plan.stores_read, plan.shapes, plan.layers.network) == (["nilanon_mfcc"], [(498, 13)], "EnergySvm")


def test_a_variant_is_left_out_with_the_recipe_that_params_yaml_lacks():
    recipes = {name: recipe for name, recipe in PARAMS.architectures.items() if name != "energy_svm"}
    plans = paper_plans(PARAMS.model_copy(update={"architectures": recipes}), "nilanon")
    assert {"mean_mfcc_svm", "mfcc_svm"} & set(plans) == {"mfcc_svm"}


def test_only_the_series_that_says_so_has_a_recording_on_both_sides():
    ids = [f"r{number}" for number in range(40)]
    rows = pd.DataFrame({"id": ids, "source": "physionet2016-a", "label": [True, False] * 20, "seconds": 27.0})
    by_recording, by_piece = PAPERS["electronics"].folds(rows, 0)
    assert (by_recording.is_of_pieces, by_piece.series) == (False, BY_PIECE)
    assert set(by_recording.train["id"]).isdisjoint(by_recording.test["id"])
    assert set(by_piece.train["recording"]) & set(by_piece.test["recording"])
    assert by_piece.rows["id"].is_unique
    assert [len(part) for part in (by_piece.train, by_piece.val, by_piece.test)] == [120, 40, 40]
    assert by_piece.recording_ids == by_recording.recording_ids == set(ids)


def test_the_pieces_hold_the_frames_of_their_recordings_chunks(tmp_path):
    plan = PARAMS.plan("abnormal", "framed_cnn_lstm")
    rows = pd.DataFrame({"id": ["long", "short", "trimmed"], "seconds": [17.0, 3.0, 10.0]})
    rng = np.random.default_rng(0)
    stored = [rng.normal(size=(samples, 1)).astype(np.float16) for samples in (34_000, 6000, 19_000)]
    write_shard(tmp_path / "whole/electronics_raw/shard.parquet", rows["id"].tolist(), stored, {})
    pieces = cut_into_pieces(rows, 5)
    write_piece_stores(plan, pieces, tmp_path / "whole", tmp_path / "pieces")

    ((found, lengths),) = read_examples(plan, tmp_path / "pieces", pieces).batch(np.arange(len(pieces)))
    ((chunks, _),) = read_examples(plan, tmp_path / "whole", rows).batch(np.arange(5))
    assert pieces["id"].tolist() == ["long#0", "long#1", "long#2", "short#0", "trimmed#0", "trimmed#1"]
    assert lengths.tolist() == [10_000, 10_000, 10_000, 6000, 10_000, 10_000]
    assert np.array_equal(found[:5], chunks)
    assert np.array_equal(found[5], stored[2][-10_000:])


@pytest.mark.slow
def test_a_training_on_pieces_scores_each_piece_and_leaves_only_its_result(toy, small_plan, tmp_path):
    *parts, context = toy
    fold = Fold("pieces", 1, *(cut_into_pieces(part, 1).assign(poor_quality=False) for part in parts))
    training = FoldTraining(small_plan("energy_logistic"), fold, context, tmp_path / "training.parquet", PARAMS.train)
    train_and_score(training)
    rows, facts = training.outcome()
    assert rows["id"].tolist() == fold.test["id"].tolist()
    assert (rows["predicted"] == rows["label"]).all()
    assert facts["val_chunk_macc"] == 1
    assert list(tmp_path.iterdir()) == [training.file]
