import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.models.inference.shipped import shipped_model
from pcgflow.models.training.linear_head import LinearHead, fit_linear_head
from pcgflow.models.training.people import person_weights


def test_with_equal_penalties_it_is_scikit_learns_regression():
    rng = np.random.default_rng(0)
    labels = rng.random(200) < 0.3
    inputs, weights = rng.normal(size=(200, 6)) + labels[:, None] / 2, rng.uniform(0.5, 2, 200)
    standard = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    theirs = LogisticRegression(C=2, tol=1e-8).fit(standard, labels, weights).decision_function(standard)
    ours = fit_linear_head(inputs[:, 0], inputs[:, 1:], labels, weights, penalty=0.5)
    assert ours(inputs[:, 0], inputs[:, 1:]) == pytest.approx(theirs, abs=0.02)


def test_people_weigh_the_same_and_a_source_says_nothing_of_the_label():
    groups, sources = np.array(list("aaabcdef")), np.array(list("xxxxxyyy"))
    labels = np.array([1, 1, 1, 1, 0, 1, 0, 0], bool)
    assert person_weights(labels, groups, sources) == pytest.approx([0.25, 0.25, 0.25, 0.75, 1.5, 1.5, 0.75, 0.75])


def test_heads_that_are_merged_into_an_ensemble_in_turn_give_their_own_logits():
    model = shipped_model("abnormal")
    examples = model.examples(simulate(9)[0])
    outputs = model.network.outputs(examples)
    logits, rng = outputs["logits"][:, 0], np.random.default_rng(0)
    for gain in (0.5, -0.7):
        head = LinearHead(gain, rng.normal(0, 0.01, outputs["features"].shape[1]), 0.3)
        logits = head(logits, outputs["features"])
        model = head.added_to(model)
        assert model.network.probabilities(examples) == pytest.approx(1 / (1 + np.exp(-logits)), abs=1e-4)
