import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.models.architectures.network import Labelled
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.card import model_digest
from pcgflow.models.inference.combining import combine, confidence
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Budget
from pcgflow.models.training import loop
from pcgflow.models.training.calibration import fit_threshold
from pcgflow.models.training.sampling import class_weights, draw_batches
from pcgflow.models.training.trainer import read_examples, train_model


def test_an_interrupted_training_resumes_to_the_same_bytes(toy, small_plan, tmp_path, monkeypatch):
    train, val, _, context = toy
    plan, checks = small_plan("psd_cnn"), []
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    train_model(plan, train, val, context)[0].save(tmp_path / "straight")

    def interrupt_once(check):
        checks.append(check["examples"])
        if len(checks) == 2:
            raise KeyboardInterrupt

    context = replace(context, checkpoint=tmp_path / "checkpoint")
    with pytest.raises(KeyboardInterrupt):
        train_model(plan, train, val, context, interrupt_once)
    train_model(plan, train, val, context, interrupt_once)[0].save(tmp_path / "resumed")
    assert checks == [160, 320, 480, 640]
    assert model_digest(tmp_path / "resumed") == model_digest(tmp_path / "straight")


def test_early_stopping_keeps_the_best_weights(toy, small_plan):
    train, val, _, context = toy
    plan = small_plan("psd_cnn").model_copy(update={"budget": Budget(examples=6400, checks=100, patience=2)})
    model, scores = train_model(plan, train, val.assign(label=~val["label"]), context)
    losses = [check["val_loss"] for check in model.card.history]
    assert len(losses) == np.argmin(losses) + 3 < 100
    right = np.concatenate([1 - c if ill else c for c, ill in zip(scores["chunks"], val["label"], strict=True)])
    assert -np.log(right).mean() == pytest.approx(min(losses), rel=0.05)


def test_any_architecture_can_read_cycles_instead_of_chunks(toy, small_plan):
    train, val, _, context = toy
    model, scores = train_model(small_plan("psd_cnn", by="cycles"), train, val, context)
    assert model.segmenter is not None
    assert ((scores["probability"] >= model.card.threshold) == val["label"].to_numpy()).all()


def test_one_class_alone_is_named(toy, small_plan):
    train, val, _, context = toy
    with pytest.raises(PcgflowError, match="val split of abnormal has 4 positive and 0 normal"):
        train_model(small_plan("psd_cnn"), train, val[val["label"]], context)


def test_sampling_balances_what_it_says(toy, small_plan):
    train, *_, context = toy
    labels, sources = np.arange(28) % 14 < np.repeat([2, 7], 14), np.repeat(["a", "b"], 14)
    data = Labelled(read_examples(small_plan("psd_cnn"), context.features, train), labels, sources)
    count, ill = len(data.examples), data.example_labels
    assert (ill[draw_batches(data, "batches", 16, 0, 50, 0)].sum(axis=1) == 8).all()
    assert sorted(draw_batches(data, "none", 2, 0, count, 0).ravel()[:count]) == list(range(count))
    drawn = draw_batches(data, "sources", 16, 0, 500, 0).ravel()
    assert ill[drawn[sources[data.examples.recording[drawn]] == "a"]].mean() == pytest.approx(0.5, abs=0.03)
    assert class_weights(ill)[ill].sum() == pytest.approx(count / 2)


def test_keras_decay(small_plan):
    assert loop.learning_rate(small_plan("mfcc_cnn_lstm").recipe, 250, 1000) == pytest.approx(0.001 / 2)


@given(st.lists(st.integers(0, 100).map(lambda n: n / 100), min_size=1, max_size=9))
def test_a_vote_follows_the_majority_and_the_mean_breaks_ties(chunks):
    chunks = np.array(chunks)
    (vote,), lead = combine(chunks, np.zeros(len(chunks), int), "vote"), np.sign(chunks - 0.505).sum()
    assert np.sign(round(vote - 0.5, 9)) == np.sign(lead or round(chunks.mean() - 0.5, 9))


def test_megalmanis_grade():
    assert confidence(np.array([0.9, 0.6])) == 1
    assert confidence(np.array([0.9, 0.8, 0.7, 0.4])) == pytest.approx(0.25)


@given(st.lists(st.tuples(st.integers(0, 10), st.booleans()), max_size=30))
def test_no_threshold_has_a_better_macc(pairs):
    scores, labels = (np.array(column) for column in zip((3, False), (7, True), *pairs, strict=True))

    def macc(threshold):
        return (scores[labels] / 10 >= threshold).mean() + (scores[~labels] / 10 < threshold).mean()

    assert macc(fit_threshold(scores / 10, labels)) >= max(map(macc, np.unique(scores)[1:] / 10)) - 1e-9


def test_answers_mark_simulation_doubt_and_failure(toy, small_plan, tmp_path):
    train, val, _, context = toy
    model, _ = train_model(small_plan("energy_logistic"), train, val, context)
    classifier = Classifier(model, "toy")
    answer = classifier.predict_audio(Audio(simulate(8)[0]))
    assert (answer.label, answer.note) == ("normal", "the model was trained on simulated data")
    for samples in (np.zeros(9000), np.random.default_rng(0).normal(size=20_000), simulate(0.6)[0]):
        answer = classifier.predict_audio(Audio(samples.astype(np.float32)))
        assert (answer.label, answer.probability) == ("unsure", None)
    assert classifier.of_file(b"").error == "the file is empty"

    model.save(tmp_path / "m")
    (tmp_path / "m/weights.safetensors").write_bytes(b"cut")
    with pytest.raises(PcgflowError, match="is damaged"):
        Model.load(tmp_path / "m")
    (tmp_path / "m/model.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(PcgflowError, match="format version 99"):
        Model.load(tmp_path / "m")


@pytest.mark.parametrize("name", ["energy_logistic", "energy_forest", "band_cnn_boost", "psd_cnn"])
def test_the_seeds_of_any_architecture_are_scored_apart_and_saved_together(toy, small_plan, tmp_path, name):
    train, val, _, context = toy
    plan = small_plan(name).model_copy(update={"budget": Budget(examples=32, checks=1, members=2)})
    model, scores = train_model(plan, train, val, context)
    model.save(tmp_path / "model")
    loaded, examples = Model.load(tmp_path / "model").network, read_examples(plan, context.features, val)
    served = replace(model, network=loaded).score(examples).probability
    assert served == pytest.approx(scores["probability"].to_numpy(), abs=1e-4)
    first, second = np.stack(scores["seeds"], axis=1)
    assert not np.array_equal(first, second)
    assert len(loaded.embeddings(examples)) == len(examples)
