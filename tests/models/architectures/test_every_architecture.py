from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate
from pcgflow.models.architectures.catalog import ARCHITECTURES, find_architecture
from pcgflow.models.architectures.network import Classic, build_network
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.model import Model
from pcgflow.models.training import loop
from pcgflow.models.training.trainer import read_examples, score_rows, train_model

FROM_SCRATCH = [name for name in ARCHITECTURES if not name.startswith("pcgnet_")]  # Those are pcgnet, with a start.
NETWORKS = [
    name for name in FROM_SCRATCH if not isinstance(build_network(name, find_architecture(name).smallest), Classic)
]
GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="no MPS device")),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", FROM_SCRATCH)
def test_learns_saves_loads_and_predicts_from_audio_as_from_the_store(toy, small_plan, tmp_path, name):
    train, val, test, context = toy
    model, _ = train_model(small_plan(name), train, val, context)
    stored = score_rows(model, context, test)
    assert roc_auc_score(test["label"], stored["mean"]) >= 0.9

    model.save(tmp_path / "model")
    assert {file.suffix for file in (tmp_path / "model").iterdir()} - {".onnx"} == {".json", ".safetensors"}
    loaded = Model.load(tmp_path / "model")
    assert np.allclose(score_rows(loaded, context, test)["probability"], stored["probability"], atol=1e-5)

    from_audio = loaded.examples(read_audio(test["path"].iloc[0]).samples)
    from_store = read_examples(loaded.card.plan, context.features, test[:1])
    assert np.array_equal(loaded.score(from_audio).chunks[0], loaded.score(from_store).chunks[0])

    samples = simulate(2, Heart(rate_bpm=100), STETHOSCOPES["bell"])[0]
    assert 0 <= loaded.score(loaded.examples(samples[:400])).probability[0] <= 1
    row = Classifier(loaded, name).predict_audio(Audio(samples))
    assert row.probability == pytest.approx(loaded.score(loaded.examples(samples)).probability[0], abs=1e-5)
    assert row.label in ("normal", "abnormal")


@pytest.mark.parametrize("name", NETWORKS)
def test_the_smallest_input_in_the_table_runs(name):
    shapes = find_architecture(name).smallest
    assert build_network(name, shapes)(*(torch.randn(3, *shape) for shape in shapes)).shape == (3,)


@pytest.mark.parametrize("device", GPUS)
def test_training_on_a_gpu_gives_models_that_the_cpu_agrees_with(toy, small_plan, tmp_path, device):
    train, val, _, context = toy
    for name in NETWORKS:
        model, scores = train_model(small_plan(name), train, val, replace(context, device=device))
        assert model.network.device.type == device
        model.save(tmp_path / name)
        on_cpu = score_rows(Model.load(tmp_path / name), context, val)
        assert np.allclose(on_cpu["mean"], scores["mean"], atol=0.02), name


@pytest.mark.parametrize("device", [*GPUS, "cpu"])
def test_a_checkpoint_goes_from_a_device_to_the_cpu_and_back(toy, small_plan, tmp_path, monkeypatch, device):
    train, val, _, context = toy
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    context, checks = replace(context, checkpoint=tmp_path / "checkpoint"), []

    def interrupt(check):
        checks.append(check["examples"])
        raise KeyboardInterrupt

    for each in (device, "cpu", device):
        with pytest.raises(KeyboardInterrupt):
            train_model(small_plan("psd_cnn"), train, val, replace(context, device=each), interrupt)
    _, scores = train_model(small_plan("psd_cnn"), train, val, context)
    assert checks == [160, 320, 480]
    assert roc_auc_score(val["label"], scores["mean"]) >= 0.9
