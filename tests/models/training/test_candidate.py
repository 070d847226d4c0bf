from dataclasses import replace

import pandas as pd
import pytest

from pcgflow.common.hashing import name_hash
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.training import candidate
from pcgflow.models.training.trainer import score_rows, train_model


@pytest.fixture
def roles(toy):
    rows = pd.concat(toy[:3]).assign(corpus="own", split="train", poor_quality=False, murmur=pd.NA)
    rows = rows.assign(abnormal=rows["label"], group=[f"own/{i // 4}-{i % 2}" for i in range(len(rows))])
    return assign_roles(rows.drop(columns="label"), "abnormal", EvaluateParams())


@pytest.fixture
def trainings(monkeypatch):
    """Each model that is trained."""
    models = []

    def recorded(*given):
        model, scores = train_model(*given)
        models.append(model)
        return model, scores

    monkeypatch.setattr(candidate, "train_model", recorded)
    return models


def test_each_kept_answer_is_from_a_model_that_had_not_heard_the_person(toy, small_plan, roles, trainings):
    model, _ = candidate.train_candidate(small_plan("energy_logistic"), roles, toy[3])
    assert len(trainings) == 4
    assert model.seen.knows(roles.rows, by_tuning=False).all()
    for number, of_fold in enumerate(trainings[:3], 1):
        tested = roles.rows[roles.rows["fold"] == number]
        assert not of_fold.seen.knows(tested).any()
        kept = [model.seen.out_of_fold[name_hash(audio)].probability for audio in tested["audio_digest"]]
        assert kept == pytest.approx(list(score_rows(of_fold, toy[3], tested)["probability"]))


def test_finished_folds_are_not_trained_again(toy, small_plan, roles, trainings, tmp_path):
    context = replace(toy[3], checkpoint=tmp_path / "checkpoint")
    first, second = (candidate.train_candidate(small_plan("energy_logistic"), roles, context)[0] for _ in range(2))
    assert len(trainings) == 4 + 1
    assert first.seen == second.seen
