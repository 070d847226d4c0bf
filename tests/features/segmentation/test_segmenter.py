import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.public import circor
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.conditioning import remove_spikes
from pcgflow.features.segmentation.methods import load_segmenter, shipped_segmenter
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.features.segmentation.training import fit_springer


@pytest.fixture(scope="module", params=["network", "springer"])
def segment(request):
    return shipped_segmenter(request.param)


def score(segmenter, samples, states):
    return f1(count_matches(np.array(states), segmenter(samples).spans))


@pytest.mark.parametrize("rate", [30, 45, 60, 90, 120, 150, 175, 200])
@pytest.mark.parametrize("murmur", [None, "systolic"])
def test_slow_and_fast_hearts(segment, rate, murmur):
    samples, states = simulate(30, Heart(rate_bpm=rate, murmur=murmur))
    beats = segment(samples)
    assert beats.heart_rate_bpm == pytest.approx(rate, rel=0.03)
    assert beats.confidence > 0.75
    assert score(segment, samples, states) > 0.93


@pytest.mark.parametrize(
    ("seconds", "heart"),
    [(120, Heart(50, 160)), (60, Heart(irregularity=0.2)), pytest.param(3600, Heart(110, 55), marks=pytest.mark.slow)],
    ids=["drift", "irregular", "an hour"],
)
def test_a_rate_that_changes(segment, seconds, heart):
    assert score(segment, *simulate(seconds, heart)) > 0.98


def test_clips_of_three_quarters_of_a_second(segment):
    clips = [simulate(0.75, Heart(rate_bpm=90), seed=seed) for seed in range(20)]
    assert f1(sum(count_matches(np.array(states), segment(samples).spans) for samples, states in clips)) > 0.8


def sounds_without_a_heart():
    rng = np.random.default_rng(1)
    times = np.arange(10 * RATE_HZ) / RATE_HZ
    return {
        "white": rng.normal(size=len(times)),
        "brown": rng.normal(size=len(times)).cumsum(),
        "tone": np.sin(2 * np.pi * 100 * times),
        "short": rng.normal(size=1500),
        "click": np.where(times == 5, 1.0, 0.0),
        "one thud": np.exp(-(((times - 3) / 0.03) ** 2)) * np.sin(300 * times),
    }


@pytest.mark.parametrize("name", sounds_without_a_heart())
def test_sound_without_a_heart_gets_no_confident_beats(segment, name):
    beats = segment(sounds_without_a_heart()[name].astype(np.float32))
    assert beats.confidence < 0.4
    assert beats.note


@pytest.mark.parametrize("level", [0, 0.3])
def test_silence_says_so(segment, level):
    beats = segment(np.full(9000, level, np.float32))
    assert (len(beats.spans), beats.heart_rate_bpm, beats.confidence, beats.note) == (0, None, 0, "silence")


def test_no_beats_are_invented_in_digital_silence_between_sounds(segment):
    samples, gap = simulate(5)[0], np.zeros(30 * RATE_HZ, np.float32)
    beats = segment(np.concatenate([gap, samples, gap, samples]))
    middles = beats.spans[:, :2].mean(axis=1)
    assert ((np.abs(middles - 32.5) < 2.5) | (middles > 65)).all()
    assert beats.heart_rate_bpm == pytest.approx(72, rel=0.05)
    assert np.ptp(beats.cycles(), axis=1).max() < 1


@given(st.integers(1, 30_000), st.sampled_from([0.001, 0.1, 1]), st.sampled_from([1e-20, 1, 1e20]), st.integers(0, 99))
def test_any_input_gives_ordered_finite_states(segment, length, density, level, seed):
    rng = np.random.default_rng(seed)
    beats = segment((level * rng.normal(size=length) * (rng.random(length) < density)).astype(np.float32))
    assert 0 <= beats.confidence <= 1
    assert (np.diff([0, *beats.spans[:, :2].ravel(), length / RATE_HZ]) >= -1e-9).all()
    assert (beats.heart_rate_bpm is None) == (len(beats.spans) == 0)


def test_a_spike_is_flattened_and_the_rest_is_left():
    tone = np.sin(np.arange(5000) / 3, dtype=np.float32)
    spiky = tone.copy()
    spiky[2000] *= 50
    cleaned = remove_spikes(spiky, 1000)
    assert cleaned[2000] == 0
    assert (cleaned != tone).sum() < 12


def test_scoring_matches_one_to_one_and_ignores_what_is_not_annotated():
    reference = np.array([[0, 0.1, 0], [0.1, 0.3, 1], [0.3, 0.4, 2], [0.4, 1, 3], [1, 1.1, 0], [1.1, 1.3, 1]])
    found = np.array([[0, 0.1, 0], [0.37, 0.4, 2], [0.95, 1, 0], [1.05, 1.1, 0], [5, 5.1, 0]])
    assert count_matches(reference, found).tolist() == [1, 2, 3]


def test_training_saving_and_loading(tmp_path):
    recordings = [simulate(6, Heart(rate_bpm=55 + 5 * i), seed=i) for i in range(12)]
    annotated = [(samples, np.array(states)) for samples, states in recordings]
    fit_springer(annotated, 0, ("simulated",)).save(tmp_path / "s")
    assert score(load_segmenter(tmp_path / "s"), *simulate(20, seed=99)) > 0.95
    (tmp_path / "s").write_text('{"format": 5}')
    with pytest.raises(PcgflowError, match="format version 5"):
        load_segmenter(tmp_path / "s")


def test_springers_on_children_it_was_never_trained_on(corpora):
    segment = shipped_segmenter("springer")
    recordings = [r for r in circor.read(corpora / "folders/circor-sample") if r.states and not r.poor_quality]
    assert segment.trained_on == ("physionet2016",)
    counts = [count_matches(np.array(r.states), segment(read_audio(r.file).samples).spans) for r in recordings]
    assert f1(sum(counts)) > 0.85


def test_a_loud_diastolic_murmur_does_not_halve_the_rate(segment, corpora):
    samples = read_audio(corpora / "folders/pascal/set_a/murmur__201108222223.wav").samples
    assert segment(samples).heart_rate_bpm == pytest.approx(73, abs=3)


def test_the_network_is_saved_whole_in_one_file(tmp_path):
    samples, network = simulate(30)[0], shipped_segmenter("network")
    network.save(tmp_path / "segmenter.json")
    assert np.array_equal(load_segmenter(tmp_path / "segmenter.json")(samples).spans, network(samples).spans)


def test_the_network_segments_a_recording_that_hums():
    samples, states = simulate(10)
    hum = np.sin(2 * np.pi * 50 * np.arange(len(samples)) / RATE_HZ, dtype=np.float32)
    assert score(shipped_segmenter("network"), samples + 3 * hum, states) > 0.95
