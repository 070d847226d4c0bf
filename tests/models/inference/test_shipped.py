import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.metrics import roc_auc_score

from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.public import pascal
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate
from pcgflow.corpora.simulated.other_sounds import KINDS, other_sound
from pcgflow.corpora.tasks import TASKS
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.templates import TEMPLATE
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.picture import probability_over_time
from pcgflow.models.inference.predictor import shipped_predictor
from pcgflow.models.inference.shipped import SCREENING, shipped_model
from pcgflow.models.params import Budget
from pcgflow.models.training.screening import train_screening
from pcgflow.models.training.trainer import TrainingContext

PARAMS = load_params(TEMPLATE / "params.yaml")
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


def test_the_weights_are_small_and_are_those_of_the_default_recipe():
    assert sum(file.stat().st_size for file in SHIPPED_FOLDER.rglob("*")) < 5e6
    for name in (*TASKS, SCREENING):
        assert (shipped_model(name).card.corpora, shipped_model(name).card.simulated) == (
            ["circor", "physionet2016"],
            False,
        )
    for task in TASKS:
        assert shipped_model(task).card.plan == PARAMS.plan(task, "pcgnet", "paper")


@pytest.mark.parametrize("seconds", [2, 15])
@pytest.mark.parametrize("stethoscope", STETHOSCOPES)
def test_murmurs_are_heard_through_every_simulated_stethoscope(stethoscope, seconds):
    for murmur, label in ((None, "normal"), ("systolic", "murmur"), ("diastolic", "murmur")):
        samples = simulate(seconds, Heart(murmur=murmur, murmur_level=0.4), STETHOSCOPES[stethoscope], seed=3)[0]
        answer = shipped_predictor("murmur")(Audio(samples))
        assert (answer.label, answer.note) == (label, None)
        assert answer.model.startswith("shipped-murmur/")


@pytest.mark.parametrize("name", NO_HEART)
def test_what_is_no_heart_is_unsure_with_a_note(name):
    samples, note = NO_HEART[name]
    for task in TASKS:
        answer = shipped_predictor(task)(Audio(samples.astype(np.float32)))
        assert (answer.label, answer.probability, answer.heart_rate_bpm, answer.error) == ("unsure", None, None, None)
        assert note in answer.note


@pytest.mark.parametrize("voice", ["en", "en+f3", "de+m3", "fr+whisper"])
def test_the_speech_of_a_synthesiser_that_it_never_heard_is_unsure(tmp_path, voice):
    if not shutil.which("espeak-ng"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("espeak-ng is not installed")
    for text in ("Breathe in, and hold it. Now breathe out slowly, and lie on your left side.", "One. Two. Three."):
        subprocess.run(["espeak-ng", "-v", voice, "-w", tmp_path / "speech.wav", text], check=True)
        assert shipped_predictor("murmur").of_file(tmp_path / "speech.wav").label == "unsure"


def test_the_probability_over_time_rises_where_the_murmur_starts():
    parts = [np.zeros(5 * RATE_HZ, np.float32), simulate(15)[0], simulate(15, Heart(murmur="systolic"))[0]]
    starts, ends, chances = probability_over_time(shipped_model("murmur"), np.concatenate(parts)).T
    assert starts[0] == pytest.approx(5, abs=0.05)
    assert chances[ends < 20].max() < 0.5 < chances[starts > 20].min()


def test_a_screening_model_can_be_trained(toy, tmp_path):
    train, val, _, context = toy
    manifest = pd.concat([train.assign(split="train"), val.assign(split="val")]).assign(poor_quality=False)
    plan = PARAMS.plan("murmur", "pcgnet").model_copy(update={"budget": Budget(examples=3000, checks=1)})
    listener = train_screening(plan, manifest, tmp_path, TrainingContext(tmp_path, context.segmenter), per_source=24)
    hearts = [simulate(6, Heart(rate_bpm=60 + 10 * i), seed=i)[0] for i in range(6)]
    sounds = hearts + [other_sound(kind, 6, seed=1) for kind in KINDS]
    chances = [listener.score(listener.examples(samples)).probability[0] for samples in sounds]
    assert roc_auc_score([True] * 6 + [False] * len(KINDS), chances) > 0.9


def test_the_murmur_model_still_works_on_pascal_which_it_never_heard(corpora):
    rows = pd.DataFrame([
        {"name": r.name, "murmur": r.murmur, "source": r.source, **vars(shipped_predictor("murmur").of_file(r.file))}
        for r in pascal.read(corpora / "folders/pascal")
    ])  # fmt: skip
    clinic, unsure = rows["source"] == "pascal-b", rows["label"] == "unsure"
    assert roc_auc_score(rows["murmur"][clinic], rows["probability"][clinic].fillna(0.5)) > 0.9
    assert unsure[clinic].mean() <= 0.1
    assert unsure[rows["name"].str.contains("artifact")].mean() >= 0.8
