"""The exported graph against the NumPy code that it is the twin of."""

from dataclasses import replace
from functools import cache

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.common.graphs import Graph
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.corpora.simulated.other_sounds import KINDS, other_sound
from pcgflow.features.params import Cut
from pcgflow.models.architectures.network import build_network
from pcgflow.models.classifier import Classifier
from pcgflow.models.export.graph import export_model, largest_difference
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.inference.shipped import shipped_model
from support.sounds import hum
from support.toy import PARAMS


@cache
def exported(task):
    return Graph(export_model([shipped_model(task)], {}))


def assert_same(samples, task="murmur", tolerance=0.02):
    model, sound = shipped_model(task), Analysis(samples.astype(np.float32))
    found, screening = exported(task)(sound.samples), sound.screening
    assert (found["unsure"], found["quality"]) == (
        Classifier(model, "").assess_audio(Audio(sound.samples), analysis=sound).label == "unsure",
        pytest.approx(screening.quality, abs=0.02),
    )
    if screening.has_heartbeat:
        expected = model.score(sound.examples(model)).probability[0]
        assert found["probability"] == pytest.approx(expected, abs=tolerance)
    assert 0 <= found["probability"] <= 1


def faint_murmur(seconds, seed=0):
    """Its probability lies between the extremes, where a difference shows."""
    return simulate(seconds, Heart(rate_bpm=60 + seed % 60, murmur="systolic", murmur_level=0.03), seed=seed)[0]


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [1, 2.5, 6, 7.01, 12.3, 46, 600])
def test_any_length(seconds):
    assert_same(faint_murmur(seconds), tolerance=0.002)


@settings(max_examples=25)
@given(
    st.integers(1500, 100_000), st.sampled_from([0, 49.9, 50, 60.2]), st.tuples(*[st.integers(0, 3000)] * 2),
    st.sampled_from([1e-5, 1, 3e4]), st.integers(0, 100),
)  # fmt: skip
def test_any_level_hum_and_silence_at_the_ends(count, mains_hz, silence, level, seed):
    samples = faint_murmur(count / 2000, seed)
    if mains_hz:
        samples = samples + 0.2 * hum(mains_hz, len(samples))
    assert_same(level * (np.pad(samples, silence) + 0.1), tolerance=0.005)


def test_what_is_no_heart():
    for samples in (np.zeros(1), np.ones(9000), faint_murmur(3)[:99], faint_murmur(0.7)):
        assert_same(samples)
    for seed, kind in enumerate(KINDS):
        assert_same(other_sound(kind, 2 + seed % 5, seed))


def test_an_empty_array_is_unsure():
    assert exported("murmur")(np.zeros(0))["unsure"]


def test_only_the_stretch_with_a_heart_is_judged():
    noise = np.random.default_rng(0).normal(0, 0.05, 10_000)
    assert_same(np.concatenate([noise, faint_murmur(7), noise, faint_murmur(5, 1)]), tolerance=0.005)


def test_all_of_physionets_source_c(corpora):
    files = find_audio(corpora / "folders/physionet2016/training-c")
    assert len(files) == 31
    for file in files:
        assert_same(read_audio(file).samples, "abnormal")


def test_the_graph_is_valid_has_standard_operators_only_and_the_same_bytes_each_time():
    graph = onnx.load_from_string(exported("murmur").content)
    onnx.checker.check_model(graph)
    assert [opset.domain for opset in graph.opset_import] == [""]
    assert export_model([shipped_model("murmur")], {}) == exported("murmur").content


@pytest.mark.parametrize(
    ("front_end", "recipe"),
    [
        ({"despike": True, "scale": "peak", "dehum": False, "band_hz": (40, 400)}, {"combine": "vote"}),
        ({"rate_hz": 1000, "window": 50, "hop": 20, "fft": 64, "band_hz": None, "scale": "range"}, {}),
        ({}, {"cut": Cut(seconds=3.3, hop_seconds=1.1, remainder_seconds=1)}),
    ],
    ids=["despiked", "1 kHz", "zeros"],
)
def test_a_pcgnet_with_other_parameters(front_end, recipe):
    model = shipped_model("murmur")
    plan = model.card.plan
    front_ends = {**plan.front_ends, "pcgnet_mel": plan.front_ends["pcgnet_mel"].model_copy(update=front_end)}
    plan = plan.model_copy(update={"front_ends": front_ends, "recipe": plan.recipe.model_copy(update=recipe)})
    bank = model.banks["pcgnet_mel"][: plan.stores[0][1].fft_size // 2 + 1]
    model = replace(model, card=model.card.model_copy(update={"plan": plan}), banks={"pcgnet_mel": bank})
    content = export_model([model], {})
    assert largest_difference(content, [model]) < 0.005
    spiky = faint_murmur(9)
    spiky[5000:5010] += 20
    assert Graph(content)(spiky)["probability"] == pytest.approx(
        model.score(Analysis(spiky).examples(model)).probability[0], abs=5e-3
    )


def untrained(name, revision):
    plan = PARAMS.plan("murmur", name).model_copy(update={"revision": revision})
    card = shipped_model("murmur").card.model_copy(update={"plan": plan, "calibration": None})
    return Model(card, build_network(name, plan.shapes, revision).eval())


@pytest.mark.slow
def test_a_pcgnet_that_was_saved_without_a_graph():
    model = untrained("pcgnet", 1)
    assert largest_difference(export_model([model], {}), [model]) < 0.005


def test_another_architecture_is_refused_by_name():
    with pytest.raises(PcgflowError, match="psd_cnn cannot be exported"):
        export_model([untrained("psd_cnn", 1)], {})


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf])
def test_a_sample_that_is_no_number_gives_no_verdict(gap):
    samples = simulate(6, Heart(murmur="systolic"), seed=0)[0].astype(np.float32)
    samples[5000] = gap
    outputs = exported("murmur")(samples)
    assert outputs["unsure"] and outputs["probability"] > 0.5
