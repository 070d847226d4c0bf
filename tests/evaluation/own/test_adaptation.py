"""`adapt`'s choices and conclusions, on made-up outputs of a network."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pcgflow.evaluation.own.adaptation import adapt_model
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.predictions import tabulate_predictions
from pcgflow.models.inference.shipped import shipped_model

FEATURES = 24


def adapted(monkeypatch, patients=30, skill=0.0, offset=0.0, signal=0.0, seed=0, ill_share=0.4, has_features=True):
    """The network's logit has `skill` and `offset`, and four features have `signal`. The rest tell the person."""
    rng, rows = np.random.default_rng(seed), []
    for patient, ill in enumerate(rng.permutation(np.arange(patients) < ill_share * patients)):
        of_person = rng.normal(size=1 + FEATURES) + (ill - 0.5) * np.array([skill, *[signal] * 4, *[0] * 20])
        of_person[0] += offset
        for take in range(4):
            outputs = of_person + 0.2 * rng.normal(size=(2, 1 + FEATURES))
            names = dict.fromkeys(["id", "audio_digest"], f"{patient}-{take}")
            names |= dict.fromkeys(["patient", "patient_name", "group"], f"own/{patient}")
            rows.append({**names, "label": ill, "outputs": outputs, "probability": expit(outputs[:, 0]).mean()})
    table = pd.DataFrame(rows).assign(
        source="own", site=None, seen=False, is_unknown=False, file=Path(), columns=[{}] * len(rows)
    )
    table = table if has_features else table.assign(outputs=None)
    folder_predictions = FolderPredictions("abnormal", tabulate_predictions(table, threshold=0.5), {})
    # These features are not the shipped network's, so a head cannot become part of it.
    monkeypatch.setattr("pcgflow.models.training.linear_head.LinearHead.added_to", lambda _, model: model)
    return adapt_model(shipped_model("abnormal"), "start", folder_predictions, "DIR")


@pytest.mark.parametrize("seed", range(5))
def test_labels_that_say_nothing_give_chance_and_no_gain_though_the_features_tell_each_person(monkeypatch, seed):
    model, result = adapted(monkeypatch, seed=seed)
    assert (result.gained, result.change, model.card.threshold) == (False, "none", 0.5)
    assert result.after.intervals["auroc"][0] < 0.5
    assert result.conclusion.startswith("Nothing was gained")


def test_a_good_model_stays_good_and_claims_no_gain(monkeypatch):
    _, result = adapted(monkeypatch, skill=12, signal=1)
    assert (result.gained, result.after.macc) == (False, 1)


def test_a_misplaced_threshold_is_moved(monkeypatch):
    model, result = adapted(monkeypatch, skill=8, offset=-6, has_features=False)
    assert (result.gained, result.change) == (True, "threshold")
    assert result.before.macc < 0.6 < 0.95 < result.after.macc
    assert result.after.auroc == result.before.auroc
    assert expit(-8) < model.card.threshold < expit(-4)


def test_what_only_the_features_know_gets_a_head(monkeypatch):
    model, result = adapted(monkeypatch, signal=2.5)
    assert (result.gained, result.change) == (True, "head")
    assert result.before.auroc < 0.7 < 0.85 < result.after.auroc
    assert len(model.seen.out_of_fold) == 120


@pytest.mark.parametrize(("patients", "ill_share"), [(1, 1), (2, 0.5), (8, 0.5), (12, 0), (20, 0.05)])
def test_too_few_people_change_nothing(monkeypatch, patients, ill_share):
    _, result = adapted(monkeypatch, patients, signal=5, ill_share=ill_share)
    assert (result.gained, result.change) == (False, "none")
    assert "too few to tell" in result.conclusion
