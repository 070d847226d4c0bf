from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.models.architectures.network import build_network
from pcgflow.models.inference.combining import calibrated
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Budget
from pcgflow.models.training import loop
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.calibration import fit_calibration
from pcgflow.models.training.trainer import score_rows, train_model
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE
from support.workspaces import contents

PLAN = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")
MEL = PLAN.front_ends["pcgnet_mel"]


def test_a_stethoscopes_response_does_not_change_the_verdict():
    network, log_mel = build_network("pcgnet", PLAN.shapes).eval(), torch.randn(4, 200, 32) - 6
    with torch.no_grad():
        plain, coloured = network(log_mel), network(log_mel - 6 * torch.rand(4, 1, 32))
    assert torch.allclose(plain, coloured, atol=1e-4)
    assert plain.std() > 1e-4


def test_the_auxiliary_targets_phases_follow_the_true_states():
    samples, states = simulate(8)
    frames = extract(samples, PLAN.front_ends, shipped_segmenter("network"))
    assert len(frames["pcgnet_phase"]) == len(frames["pcgnet_mel"])
    times = (np.arange(len(frames["pcgnet_phase"])) * MEL.hop + MEL.window / 2) / MEL.rate_hz
    truth = np.array(states)[np.searchsorted([end for _, end, _ in states], times), 2]
    assert np.mean(np.floor(frames["pcgnet_phase"][:, 0]) == truth) > 0.85
    noise = np.random.default_rng(0).standard_normal(16_000, np.float32)
    assert (extract(noise, PLAN.front_ends, shipped_segmenter("network"))["pcgnet_phase"] == -1).all()


@pytest.mark.slow
def test_an_ensemble_resumes_and_predicts_without_torch_as_with_it(toy, small_plan, tmp_path, monkeypatch):
    train, val, test, context = toy
    plan = small_plan("pcgnet").model_copy(update={"budget": Budget(examples=192, checks=3, members=2)})
    whole, _ = train_model(plan, train, val, context)
    assert whole.card.examples_seen == 384
    assert not np.array_equal(*(whole.network.arrays()[f"members.{i}.marks.weight"] for i in range(2)))

    def interrupt(check):
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    context = replace(context, checkpoint=tmp_path / "checkpoint")
    with pytest.raises(KeyboardInterrupt):
        train_model(plan, train, val, context, interrupt)
    train_model(plan, train, val, context)[0].save(tmp_path / "model")
    loaded = Model.load(tmp_path / "model")
    assert not isinstance(loaded.network, torch.nn.Module)
    ours, torchs = (np.concatenate(score_rows(m, context, test)["chunks"]) for m in (loaded, whole))
    assert np.allclose(ours, torchs, atol=1e-4)
    whole.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(tmp_path / "model")
    assert b".py" not in (tmp_path / "model/graph.onnx").read_bytes()[:20_000]

    (tmp_path / "model/weights.safetensors").write_bytes(b"\x02\0\0\0\0\0\0\0{}")
    with pytest.raises(PcgflowError, match="damaged"):
        Model.load(tmp_path / "model")


@given(st.sampled_from([0.3, 1, 3]), st.integers(-2, 2), st.sampled_from([0.1, 0.3, 0.5]))
def test_calibration_finds_the_likelihood_ratio_at_any_prevalence(slope, offset, prevalence):
    rng = np.random.default_rng(0)
    labels = rng.random(20_000) < prevalence
    log_ratio = 2 * rng.normal(np.where(labels, 1, -1))
    said = expit((log_ratio - offset) / slope)
    assert np.abs(calibrated(said, fit_calibration(said, labels)) - expit(log_ratio)).mean() < 0.02


def test_only_murmur_labels_of_other_training_groups_are_borrowed():
    manifest = pd.DataFrame(
        [
            ("own", "a", "train", True, None), ("lent", "b", "train", None, True), ("held", "c", "val", None, True),
            ("same person", "a", "train", None, False), ("unlabelled", "d", "train", None, None),
        ],
        columns=["id", "group", "split", "abnormal", "murmur"],
    ).astype({"abnormal": "boolean", "murmur": "boolean"})  # fmt: skip
    train = manifest[:1].assign(label=True)
    assert with_auxiliary(PLAN, train, manifest)["id"].tolist() == ["own", "lent"]
    for_murmurs = PLAN.model_copy(update={"task": "murmur"})
    assert with_auxiliary(for_murmurs, manifest[1:2], manifest.assign(source="other"))["id"].tolist() == ["lent"]
    diagnosed = manifest.assign(source="physionet2016-a").query("id != 'same person'")
    assert with_auxiliary(for_murmurs, manifest[1:2], diagnosed)["id"].tolist() == ["lent", "own"]
