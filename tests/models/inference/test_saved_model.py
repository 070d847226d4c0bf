"""A saved model answers as it did when it was saved, or is refused."""

import json
import shutil

import numpy as np
import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features import spectra
from pcgflow.features.segmentation import segmenter
from pcgflow.models.architectures import rashid
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.architectures.layers import over_time
from pcgflow.models.classifier import shipped_classifier
from pcgflow.models.inference import reference
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.reference import reference_signals
from pcgflow.models.inference.shipped import shipped_model
from pcgflow.models.training.trainer import train_model
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE


class ConvStreamTwo(rashid.ConvStream):
    def forward(self, cycle):
        return -super().forward(cycle)


@pytest.fixture
def saved(toy, small_plan, tmp_path):
    def train(name):
        train, val, _, context = toy
        train_model(small_plan(name, examples=64), train, val, context)[0].save(tmp_path / name)
        return tmp_path / name

    return train


def edit_card(folder, change):
    card = json.loads((folder / "model.json").read_text())
    change(card)
    (folder / "model.json").write_text(json.dumps(card))


def test_another_floor_without_a_new_revision_is_refused(tmp_path, monkeypatch):
    folder = shutil.copytree(SHIPPED_FOLDER / "murmur", tmp_path / "model")
    (folder / "graph.onnx").unlink()  # It then runs on the torch code, which must give the graph's answer.
    assert Model.load(folder).card == shipped_model("murmur").card
    monkeypatch.setattr(over_time, "_FLOOR_SHARE", 4e-3)
    with pytest.raises(PcgflowError, match=r"no longer answers .* the code of revision 2 of pcgnet"):
        Model.load(folder)


def test_a_changed_front_end_is_named(monkeypatch):
    monkeypatch.setattr(spectra, "FLOOR", 1e-3)
    with pytest.raises(PcgflowError, match="revision 1 of the front end pcgnet_mel gives other frames"):
        Model.load(SHIPPED_FOLDER / "murmur")


def test_a_changed_segmenter_is_named(saved, monkeypatch):
    folder, cycles = saved("conv_stream"), segmenter.Beats.cycles
    monkeypatch.setattr(segmenter.Beats, "cycles", lambda beats: cycles(beats) + 0.06)
    with pytest.raises(PcgflowError, match="the segmenter finds other cycles"):
        Model.load(folder)


def test_the_weights_of_another_model_are_refused(tmp_path):
    folder = shutil.copytree(SHIPPED_FOLDER / "murmur", tmp_path / "model")
    shutil.copy(SHIPPED_FOLDER / "abnormal/weights.safetensors", folder)
    with pytest.raises(PcgflowError, match="is damaged"):
        Model.load(folder)
    shutil.copy(SHIPPED_FOLDER / "abnormal/graph.onnx", folder)
    with pytest.raises(PcgflowError, match="its weights"):
        Model.load(folder)
    (folder / "reference.json").unlink()
    with pytest.raises(PcgflowError, match="is damaged"):
        Model.load(folder)


@pytest.mark.parametrize(
    "name", [pytest.param("pcgnet", marks=pytest.mark.slow), "psd_cnn", "psd_forest", "band_cnn_boost", "dual_stream"]
)
def test_another_machines_rounding_is_not_refused(saved, monkeypatch, name):
    folder, rng = saved(name), np.random.default_rng(0)
    for _ in range(5):
        rounded = [np.nextafter(signal, rng.choice(np.float32([-9, 9]), len(signal))) for signal in reference_signals()]
        monkeypatch.setattr(reference, "reference_signals", lambda rounded=rounded: rounded)
        assert Model.load(folder).card.plan.architecture == name


def test_a_new_revision_trains_new_models_and_leaves_the_old_ones_their_code(saved, monkeypatch):
    folder = saved("conv_stream")
    before = Model.load(folder).reference()
    first = ARCHITECTURES["conv_stream"][0]
    monkeypatch.setattr(rashid, "ConvStreamTwo", ConvStreamTwo, raising=False)
    monkeypatch.setitem(ARCHITECTURES, "conv_stream", [first, first._replace(network="ConvStreamTwo")])
    assert load_params(TEMPLATE / "params.yaml").plan("murmur", "conv_stream").revision == 2
    assert Model.load(folder).reference() == before
    edit_card(folder, lambda card: card["plan"].update(revision=2))
    with pytest.raises(PcgflowError, match="the code of revision 2 of conv_stream"):
        Model.load(folder)


def test_a_revision_of_a_later_release_is_refused_by_name(tmp_path):
    folder = shutil.copytree(SHIPPED_FOLDER / "murmur", tmp_path / "model")
    edit_card(folder, lambda card: card["plan"].update(revision=9))
    with pytest.raises(PcgflowError, match="no revision 9 of pcgnet; upgrade"):
        Model.load(folder)
    edit_card(folder, lambda card: card["plan"]["front_ends"]["pcgnet_mel"].update(revision=9))
    with pytest.raises(PcgflowError, match="revision 9 of its front end; upgrade"):
        Model.load(folder)


def test_screening_verdict_timing_and_rate_extract_the_frames_once(monkeypatch):
    classifier, audio = shipped_classifier("abnormal"), Audio(simulate(6, Heart(murmur="systolic"))[0])
    expected, mel_power, calls = classifier.predict_audio(audio), spectra.mel_power, []
    monkeypatch.setattr(spectra, "mel_power", lambda *given: calls.append(1) or mel_power(*given))
    assert classifier.predict_audio(audio) == expected
    assert (expected.timing, len(calls)) == ("systolic", 1)
