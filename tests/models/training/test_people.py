"""Training on people: heads for chest sites, and the loss on a person's mean logit."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.numpy import save_file
from sklearn.metrics import roc_auc_score

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.common.numeric import expit, logit
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.architectures.network import Labelled, build_network
from pcgflow.models.inference.combining import calibrated
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.patients import patient_probability
from pcgflow.models.params import Budget
from pcgflow.models.training import feeding
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.calibration import fit_people, fit_site_fallback
from pcgflow.models.training.candidate import train_candidate
from pcgflow.models.training.capturable import capture_obstacle
from pcgflow.models.training.people import number_sites, sites_with_heads
from pcgflow.models.training.sampling import draw_batches
from pcgflow.models.training.self_test import use_plain_layers
from pcgflow.models.training.site_network import SiteNetwork, plan_for_people
from pcgflow.models.training.site_regression import fit_site_heads
from pcgflow.models.training.start import find_start
from pcgflow.models.training.step import TrainingStep
from pcgflow.models.training.stepper import Stepper
from pcgflow.models.training.task_sites import chest_sites, plan_sites
from pcgflow.models.training.trainer import read_examples, score_rows

SITES = ["AV", "MV", "PV", "TV"]


def clinic(people, sites=SITES):
    rows = [(f"p{person}", person % 2 == 0, site) for person in range(people) for site in sites]
    return pd.DataFrame(rows, columns=["group", "label", "chest_site"]).assign(source="own")


def with_mixed_labels(rows, people):
    return rows.assign(label=rows["label"] & ~((rows.index < 8 * people) & (rows["chest_site"] == "AV")))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [(clinic(10), SITES), (clinic(9), []), (clinic(20, [""] * 4), []), (clinic(20, ["AV", "AV", ""]), []),
     (clinic(20).assign(label=True), []), (clinic(40).assign(group=range(160)), []),
     (with_mixed_labels(clinic(40), 2), SITES), (with_mixed_labels(clinic(40), 3), []),
     (pd.concat([clinic(20, ["AV", "MV", ""]), clinic(4, ["erb"])], ignore_index=True), ["AV", "MV"])],
)  # fmt: skip
def test_sites_get_heads_only_where_labels_belong_to_people_with_several_sites(rows, expected):
    assert sites_with_heads(rows, "AS") == expected


def test_circors_murmur_labels_belong_to_sites_though_each_child_has_only_one_kind():
    assert sites_with_heads(clinic(20), "murmur", ["Murmur locations"]) == []
    assert sites_with_heads(clinic(20), "Outcome", ["Murmur locations"]) == SITES


def test_heads_learn_what_differs_between_sites_which_no_common_head_can():
    rows, rng = clinic(400), np.random.default_rng(0)
    labels, sites = rows["label"].to_numpy(), rows["chest_site"].to_numpy(str)
    features = rng.normal(size=(len(rows), 6))
    features[:, 0] += 2 * (labels - 0.5) * ((sites == "AV") * 1.0 - (sites == "MV"))
    logits, people = rng.normal(size=len(rows)), np.arange(len(rows)) // 4
    data = (logits[:800], features[:800], labels[:800], np.full(800, 0.25), 10)
    head = fit_site_heads(*data, people=people[:800], places=number_sites(sites[:800], SITES), sites=SITES)
    named, unnamed = (head(logits, features, told).reshape(-1, 4).mean(1)[200:] for told in (sites, "erb"))
    assert roc_auc_score(labels[800::4], named) > 0.95
    assert roc_auc_score(labels[800::4], unnamed) < 0.6


@pytest.mark.parametrize("correlation", [0.3, 0.8])
def test_one_recording_and_any_number_of_sites_are_calibrated(correlation):
    rows, rng = clinic(3000), np.random.default_rng(0)
    noise = np.sqrt(correlation) * rng.normal(size=3000).repeat(4) + np.sqrt(1 - correlation) * rng.normal(size=12000)
    heard = 1.5 * (rows["label"].to_numpy() - 0.5) + noise
    calibration, fitted = fit_people(rows.assign(probability=expit(0.5 * heard + 1)))
    said = calibrated(expit(0.5 * heard + 1), calibration).reshape(-1, 4)[:200]
    for count in (1, 2, 4):
        true_logits = 1.5 * heard.reshape(-1, 4)[:200, :count].sum(1) / (1 + (count - 1) * correlation)
        ours = [patient_probability(each[:count], SITES[:count], fitted) for each in said]
        assert np.abs(ours - expit(true_logits)).mean() < 0.02


def test_a_recording_without_a_site_is_calibrated_too():
    rows, rng = clinic(2000), np.random.default_rng(0)
    strong, weak = (gap * (gap * (rows["label"].to_numpy() - 0.5) + rng.normal(size=8000)) for gap in (2, 1))
    rows = rows.assign(probability=expit(3 * strong - 1), without_site=expit(0.5 * weak + 2))
    fallback, (calibration, _) = fit_site_fallback(rows, np.ones(8000, bool)), fit_people(rows)
    said = calibrated(calibrated(rows["without_site"].to_numpy(), fallback), calibration)
    assert np.abs(said - expit(weak)).mean() < 0.02


def test_twenty_takes_of_a_site_count_as_one_and_a_single_recording_keeps_its_probability():
    person = partial(patient_probability, site_correlation=0.5)
    assert person([0.9] * 20 + [0.3], ["AV"] * 20 + ["MV"]) == pytest.approx(person([0.9, 0.3], ["AV", "MV"]))
    assert person([0.8], ["AV"]) == person([0.8], [""]) == pytest.approx(0.8)
    assert logit(person([1.0, 0.0, 0.8], SITES[:3])) == pytest.approx(logit(0.8) / 2)


def as_people(toy, plan, people, places):
    rows = toy[0][: len(people)]
    examples = read_examples(plan, toy[3].features, rows, for_training=True)
    return Labelled(examples, people % 2 == 0, rows["source"].to_numpy(str), groups=people, places=places)


def test_a_batch_has_whole_people_who_weigh_the_same_however_many_takes_they_have(toy, small_plan):
    people, places = np.array([0] * 20 + [1] * 4 + [2, 3, 3]), np.array([1] * 19 + [2, 1, 2, 3, 4, 0, 0, 3])
    data = as_people(toy, small_plan("pcgnet"), people, places)
    drawn = data.examples.recording[draw_batches(data, "sources", 16, 0, 1000, seed=0)].reshape(-1, 4)
    assert (people[drawn] == people[drawn[:, :1]]).all()
    assert np.bincount(people[drawn[:, 0]]) / len(drawn) == pytest.approx([0.25] * 4, abs=0.03)
    assert np.mean(places[drawn[people[drawn] == 0]] == 2) == pytest.approx(0.5, abs=0.05)
    assert {len(set(each)) for each in drawn[people[drawn[:, 0]] == 1]} == {1, 2, 3, 4}


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_a_step_on_people_can_be_a_cuda_graph(toy, small_plan, monkeypatch, device):
    monkeypatch.setattr(feeding, "copy_to_card", lambda stores, on: [torch.tensor(each, device=on) for each in stores])
    plan = plan_for_people(small_plan("pcgnet"))
    pcgnet = build_network("pcgnet", plan.shapes)
    network = SiteNetwork(pcgnet, dict.fromkeys(SITES, np.zeros(pcgnet.features + 1))).to(device)
    use_plain_layers(network)
    stepper, train = Stepper(network, plan.recipe, "float32"), as_people(toy, plan, np.arange(8) // 4, np.arange(8) % 5)
    if device == "meta":  # It has no fused Adam.
        stepper.optimiser.step = lambda: None
    step = TrainingStep(stepper, plan, train, Augmenter(plan.recipe.augment, plan.stores[0][1], network.device))
    fixed_step = partial(step, 1e-3, *next(step.feed.batches(np.arange(8)[None])))
    fixed_step()
    assert capture_obstacle(fixed_step, network) is None


@pytest.fixture
def roles(toy):
    rows = pd.concat(toy[:3]).assign(corpus="own", split="train", poor_quality=False, murmur=pd.NA)
    rows = rows.assign(abnormal=rows["label"], group=[f"own/{i // 6}-{i % 2}" for i in range(len(rows))])
    rows["column:site"] = [["Aortic", "apex", None][i // 2 % 3] for i in range(len(rows))]
    return assign_roles(rows.drop(columns="label"), "abnormal", EvaluateParams(folds=2))


def test_only_a_pcgnet_that_starts_from_a_model_learns_from_people_and_it_can_be_told_not_to(small_plan, roles):
    plans = [small_plan(name) for name in ("pcgnet_linear", "pcgnet", "psd_cnn")]
    plans.append(small_plan("pcgnet_linear", per_person=False))
    assert [plan_sites(plan, roles) for plan in plans] == [["AV", "MV"], [], [], []]


def test_with_enough_val_people_those_calibrate_it(toy, small_plan, roles, tmp_path):
    splits = np.repeat(["train", "val"], [30, 18])
    roles, plan = replace(roles, rows=roles.rows.assign(split=splits, fold=0)), small_plan("pcgnet_linear")
    context = replace(toy[3], start=find_start(plan, tmp_path, roles.rows))
    model, scores = train_candidate(plan, roles, context)
    assert (model.sites, model.card.threshold, model.card.plan) == (["AV", "MV"], 0.5, plan)
    assert None not in (model.card.site_correlation, model.card.site_fallback)
    assert list(scores["probability"] > 0.5) == list(roles.val["label"])


def test_a_fine_tuned_ensemble_is_saved_with_its_heads_and_serves_what_it_was_scored_with(
    toy, small_plan, roles, tmp_path
):
    plan = small_plan("pcgnet_finetuned", batch_size=7, sensitivity=0.7)
    plan = plan.model_copy(update={"budget": Budget(examples=16, checks=1, members=2)})
    context = replace(toy[3], start=find_start(plan, tmp_path, roles.rows))
    model, scores = train_candidate(plan, roles, context)
    model.save(tmp_path / "model")
    loaded, rows = Model.load(tmp_path / "model"), roles.rows[:6]
    assert json.loads((tmp_path / "model/model.json").read_text())["format"] == 5
    assert (loaded.sites, loaded.card.plan) == (["AV", "MV"], plan)

    examples = read_examples(plan, context.features, rows)
    served = [loaded.score(examples, site=site).probability[row] for row, site in enumerate(chest_sites(rows))]
    assert logit(served) == pytest.approx(logit(score_rows(model, context, rows)["probability"]), abs=0.01)
    assert np.abs(logit(served) - logit(loaded.score(examples).probability))[:4].max() > 0.02

    kept = [loaded.seen.out_of_fold[name_hash(audio)] for audio in scores["id"]]
    assert [fold.probability for fold in kept] == pytest.approx(list(scores["probability"]))
    assert [fold.probability >= fold.threshold for fold in kept] == [fold.predicted for fold in kept]
    assert {len(each) for each in scores["seeds"]} == {2}

    swapped = {"AV": loaded.site_heads["MV"], "MV": loaded.site_heads["AV"]}
    save_file(swapped, tmp_path / "model/site_heads.safetensors")
    with pytest.raises(PcgflowError, match="no longer answers"):
        Model.load(tmp_path / "model")
