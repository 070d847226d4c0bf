"""A small seeded part of benchmarks/conditions.py on the shipped weights, so that no later model falls back unseen."""

import subprocess

import numpy as np
import pytest
from conditions import changes, conditions, handling, samples_of, verdicts

import pcgflow
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.public import pascal
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.corpora.simulated.varied_hearts import varied_heart
from support.needs import need_programs

# A little above what the shipped weights give. They are no targets; the model card has the real figures.
LIMITS = {
    "5 s of faint noise at each end": {"changed": 0.08},
    "5 s of handling at each end": {"changed": 0.17},
    "speech at -10 dB": {"normal to positive": 0.05, "unsure of normals": 0.25},
    "white noise at -10 dB": {"positive to normal": 0.08},
    "rumble at 0 dB": {"no heart": 0.05},
    "rumble and a noise gate": {"no heart": 0.05},
}


def murmur_row(samples):
    return pcgflow.predict(samples, RATE_HZ, task="murmur", model="shipped")


def test_verdicts_hold_in_a_room(corpora, tmp_path):
    need_programs("espeak-ng")
    voices = {"de+m3": "Bitte tief einatmen und die Luft anhalten.", "fr+f3": "Tournez-vous sur le côté gauche."}
    for voice, text in voices.items():
        subprocess.run(["espeak-ng", "-v", voice, "-w", tmp_path / f"{voice}.wav", text], check=True)
    suite = conditions(samples_of(sorted(tmp_path.iterdir())))
    clinic = [found for found in pascal.read(corpora / "folders/pascal") if found.source == "pascal-b"][::3]
    hearts, truth = samples_of([found.file for found in clinic]), np.array([found.labels["murmur"] for found in clinic])
    model = pcgflow.Classifier.load("murmur", "shipped")
    clean = verdicts(model, hearts)
    assert (clean["label"] == "unsure").mean() <= 0.04
    for name, limits in LIMITS.items():
        found = changes(clean, verdicts(model, hearts, suite[name]), truth)
        assert {key: found[key] for key in limits if found[key] > limits[key]} == {}, name


@pytest.mark.parametrize("murmur", [None, "systolic"])
@pytest.mark.parametrize("level", [0.003, 0.5])
def test_what_lies_before_and_after_the_heart_is_left_out(murmur, level):
    heart, rng = simulate(6, Heart(murmur=murmur))[0], np.random.default_rng(0)
    before, after = (level * handling(5 * RATE_HZ, rng) for _ in range(2))
    alone, padded = murmur_row(heart), murmur_row(np.concatenate([before, heart, after]))
    assert (padded.label, alone.usable_seconds) == (alone.label, 6)
    assert padded.usable_seconds == pytest.approx(6, abs=1.2)
    assert padded.heart_rate_bpm == pytest.approx(alone.heart_rate_bpm, abs=3)


def test_noise_that_could_hide_a_murmur_never_gives_normal():
    heart = simulate(8, Heart(murmur="systolic", murmur_level=0.04))[0]
    row = murmur_row(heart + np.random.default_rng(0).normal(0, heart.std() * 0.6, len(heart)))
    assert row.label == "murmur" or (row.label == "unsure" and "too noisy" in row.note)


@pytest.mark.parametrize("pitch_hz", [130, 170])
def test_the_high_beats_of_a_small_chest_piece_are_normal(pitch_hz):
    row = murmur_row(simulate(8, Heart(pitch_hz=pitch_hz, rate_bpm=69))[0])
    assert (row.label, row.heart_rate_bpm) == ("normal", pytest.approx(69, abs=2))


def test_no_kind_of_murmur_is_refused():
    rng = np.random.default_rng(2026)
    hearts = [heart for heart in (varied_heart(8, rng) for _ in range(80)) if heart.is_systolic or heart.is_diastolic]
    assert sum(murmur_row(heart.samples).label == "unsure" for heart in hearts) <= 1


def test_a_second_of_something_is_too_short_and_not_music():
    assert "too short" in murmur_row(np.random.default_rng(0).normal(size=round(1.2 * RATE_HZ))).note
