import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.metrics import roc_auc_score

from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.public import pascal
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate
from pcgflow.corpora.simulated.other_sounds import other_sound
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.features.segmentation import network
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.models.classifier import shipped_classifier
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.picture import probability_over_time
from pcgflow.models.inference.shipped import shipped_model
from pcgflow.workspace.init import copy_template, prepare_for_weights
from pcgflow.workspace.params import load_params
from support.needs import need_programs
from support.sounds import hum

TIMES = np.arange(10 * RATE_HZ) / RATE_HZ
WHITE = np.random.default_rng(1).normal(size=len(TIMES))
SCALE = 220 * 2 ** (np.array([0, 2, 4, 5, 7, 9, 11, 12])[(TIMES * 2.5).astype(int) % 8] / 12)
NO_HEART = {
    "silence": (0 * TIMES, "silence"),
    "an offset": (0 * TIMES + 0.3, "silence"),
    "half a second": (simulate(0.5)[0], "too short"),
    "half a second in silence": (np.pad(simulate(0.5)[0], 9000), "too short"),
    "white noise": (WHITE, "no clear heartbeat"),
    "two seconds of noise": (WHITE[:4000], "no clear heartbeat"),
    "brown noise": (WHITE.cumsum(), "no clear heartbeat"),
    "hum": (np.sin(2 * np.pi * 50 * TIMES), "no clear heartbeat"),
    "a sweep": (signal.chirp(TIMES, 20, 10, 900), "no clear heartbeat"),
    "a scale": (np.sin(2 * np.pi * SCALE * TIMES) * np.exp(-4 * (TIMES * 2.5 % 1)), "no clear heartbeat"),
}


def test_the_weights_are_small_and_are_those_of_the_recipe_of_make_weights(tmp_path):
    copy_template(tmp_path)
    prepare_for_weights(tmp_path, None, None)
    assert sum(file.stat().st_size for file in [*SHIPPED_FOLDER.rglob("*"), network.SHIPPED]) < 10e6
    for task in BUILT_IN:
        card = shipped_model(task).card
        assert (card.corpora, card.simulated) == (["circor", "physionet2016"], False)
        assert card.plan == load_params(tmp_path / "params.yaml").plan(task, "pcgnet")
        assert card.plan.stores[0][1] == shipped_network().front_end


@pytest.mark.parametrize("seconds", [2, 15])
@pytest.mark.parametrize("stethoscope", STETHOSCOPES)
def test_murmurs_are_heard_through_every_simulated_stethoscope(stethoscope, seconds):
    for murmur, label in ((None, "normal"), ("systolic", "murmur"), ("diastolic", "murmur")):
        samples = simulate(seconds, Heart(murmur=murmur, murmur_level=0.4), STETHOSCOPES[stethoscope], seed=3)[0]
        answer = shipped_classifier("murmur").predict_audio(Audio(samples))
        assert answer.label == label
        assert answer.model.startswith("shipped-murmur/")


@pytest.mark.parametrize("name", NO_HEART)
def test_what_is_no_heart_is_unsure_with_a_note(name):
    samples, note = NO_HEART[name]
    for task in BUILT_IN:
        answer = shipped_classifier(task).predict_audio(Audio(samples.astype(np.float32)))
        assert (answer.label, answer.probability, answer.heart_rate_bpm, answer.error) == ("unsure", None, None, None)
        assert note in answer.note


@pytest.mark.parametrize("voice", ["en", "en+f3", "de+m3", "fr+whisper"])
def test_the_speech_of_a_synthesiser_that_it_never_heard_is_unsure(tmp_path, voice):
    need_programs("espeak-ng")
    for text in ("Breathe in, and hold it. Now breathe out slowly, and lie on your left side.", "One. Two. Three."):
        subprocess.run(["espeak-ng", "-v", voice, "-w", tmp_path / "speech.wav", text], check=True)
        assert shipped_classifier("murmur").of_file(tmp_path / "speech.wav").label == "unsure"


def test_the_probability_over_time_rises_where_the_murmur_starts():
    parts = [np.zeros(5 * RATE_HZ, np.float32), simulate(15)[0], simulate(15, Heart(murmur="systolic"))[0]]
    starts, ends, chances = probability_over_time(shipped_model("murmur"), np.concatenate(parts)).T
    assert starts[0] == pytest.approx(5, abs=0.05)
    assert chances[ends < 20].max() < 0.5 < chances[starts > 20].min()


@pytest.mark.parametrize("task", BUILT_IN)
@pytest.mark.parametrize("murmur", [None, "systolic", "diastolic"])
def test_the_timing_of_a_murmur_is_named(task, murmur):
    answer = shipped_classifier(task).predict_audio(Audio(simulate(10, Heart(murmur=murmur, murmur_level=0.3))[0]))
    assert answer.timing == murmur
    assert answer.quality > 0.8


def test_a_murmur_in_both_pauses_is_named_so():
    systolic, diastolic = (simulate(10, Heart(murmur=when))[0] for when in ("systolic", "diastolic"))
    assert shipped_classifier("murmur").predict_audio(Audio(systolic + diastolic)).timing == "both"


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("murmur", [None, "systolic"])
def test_hum_changes_neither_the_verdict_nor_the_rate_and_is_named(mains_hz, murmur):
    samples = simulate(6, Heart(murmur=murmur))[0]
    clean, humming = (
        shipped_classifier("murmur").predict_audio(Audio(samples + level * hum(mains_hz, len(samples))))
        for level in (0, 2)
    )
    assert (humming.label, humming.note) == (clean.label, f"mains hum at {mains_hz} Hz was removed")
    assert humming.heart_rate_bpm == pytest.approx(clean.heart_rate_bpm, abs=1)


@pytest.mark.parametrize("murmur", [None, "systolic", "diastolic"])
def test_a_stethoscope_that_passes_little_above_100_hz_gives_the_same_verdict(murmur):
    samples = signal.sosfilt(signal.butter(4, 100, fs=RATE_HZ, output="sos"), simulate(10, Heart(murmur=murmur))[0])
    assert shipped_classifier("murmur").predict_audio(Audio(samples.astype(np.float32))).timing == murmur


def test_quality_falls_with_noise_and_a_poor_recording_is_unsure_with_advice():
    heart, noise = simulate(10, Heart(irregularity=0.25))[0], other_sound("noise", 10, seed=1)
    predictions = [
        shipped_classifier("murmur").predict_audio(Audio(heart + level * noise))
        for level in np.geomspace(0.1, 10, 50, dtype="f")
    ]
    assert predictions[0].quality > 0.8 > predictions[-1].quality
    for answer in predictions:
        assert (answer.label == "unsure") == (answer.quality < 0.5 or "could hide" in (answer.note or ""))
    assert any("record again" in (answer.note or "") for answer in predictions)


def test_the_murmur_model_still_works_on_pascal_which_it_never_heard(corpora):
    rows = pd.DataFrame([
        {"name": r.name, **r.labels, "source": r.source, **vars(shipped_classifier("murmur").of_file(r.file))}
        for r in pascal.read(corpora / "folders/pascal")
    ])  # fmt: skip
    clinic, unsure = rows["source"] == "pascal-b", rows["label"] == "unsure"
    assert roc_auc_score(rows["murmur"][clinic], rows["probability"][clinic].fillna(0.5)) > 0.9
    assert unsure[clinic].mean() <= 0.1
    assert unsure[rows["name"].str.contains("artifact")].mean() >= 0.8
