"""A small seeded part of benchmarks/conditions.py on the shipped weights, so that no later model falls back unseen.

The limits are the product's aims, and are not set from what the weights give.
"""

from pathlib import Path

import numpy as np
import pytest
from conditions import ENDS, SHORTEST_S, conditions, filtered, handling, measure, samples_of, through, verdicts

import pcgflow
from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.public import pascal, physionet2016
from pcgflow.corpora.recording import S2
from pcgflow.corpora.simulated import traces
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.corpora.simulated.varied_hearts import varied_heart
from support.needs import missing

ASTERISK = Path("/usr/share/asterisk")
"""Debian's packages put a real voice and real music there, and neither trained the weights."""


@pytest.fixture(scope="module")
def model():
    return pcgflow.Classifier.load("murmur", "shipped")


@pytest.fixture(scope="module")
def real_sounds():
    speech, music = ASTERISK / "sounds/en_US_f_Allison", ASTERISK / "moh"
    if not (speech.is_dir() and music.is_dir()):
        missing("not installed: asterisk-core-sounds-en-wav, asterisk-moh-opsound-wav")
    return {"speech": samples_of(find_audio(speech)[::4]), "music": samples_of(find_audio(music))}


@pytest.fixture(scope="module")
def clinic(corpora):
    recordings = [found for found in pascal.read(corpora / "folders/pascal") if found.source == "pascal-b"]
    return samples_of([found.file for found in recordings]), np.array([found.labels["murmur"] for found in recordings])


def murmur_row(samples):
    return pcgflow.predict(samples, RATE_HZ, task="murmur", model="shipped")


@pytest.mark.slow
@pytest.mark.parametrize("stethoscope", ["bright", "dull", "duller"])
def test_noise_turns_few_verdicts_either_way(model, clinic, real_sounds, stethoscope):
    hearts, truth = clinic
    chosen = [i for i, heart in enumerate(hearts) if len(heart) >= SHORTEST_S * RATE_HZ and (truth[i] or i % 3 == 0)]
    heard = [through(stethoscope, hearts[place]) for place in chosen]
    suite = conditions({"speech": real_sounds["speech"]})
    shares = measure(model, heard, truth[chosen], suite)
    assert shares[["false alarm", "no heart", "misnamed"]].max().max() <= 0.05, shares
    # The model card has how many murmurs a broad rumble hides on a bright stethoscope.
    assert shares["hidden"].drop("broad rumble at 0 dB" if stethoscope == "bright" else []).max() <= 0.05, shares
    assert shares["unsure"]["as recorded"] <= (0.03 if stethoscope == "bright" else 0.05), shares
    assert stethoscope != "bright" or shares["unsure"]["speech at -10 dB"] <= 0.25, shares


def test_what_lies_at_the_ends_of_real_recordings_changes_few_verdicts(model, clinic):
    hearts, truth = clinic
    long = [place for place, heart in enumerate(hearts) if len(heart) >= SHORTEST_S * RATE_HZ]
    shares = measure(model, [hearts[place] for place in long], truth[long], ENDS)
    assert shares[["changed", "unsure healthy"]].max().max() <= 0.05, shares


MISSED = pytest.mark.xfail(reason="the model card reports this miss", strict=True)


@pytest.mark.parametrize("share", ["hidden", pytest.param("changed", marks=MISSED)])
def test_what_lies_at_the_ends_of_a_few_beats_changes_few_verdicts(model, clinic, share):
    hearts, truth = clinic
    short = [place for place, heart in enumerate(hearts) if len(heart) < SHORTEST_S * RATE_HZ]
    shares = measure(model, [hearts[place] for place in short], truth[short], ENDS)
    assert shares[share].max() <= 0.05, shares


@pytest.mark.parametrize("kind", ["speech", "music"])
def test_real_speech_and_music_get_no_verdict(model, real_sounds, kind):
    whole = np.concatenate(real_sounds[kind])
    clips = np.array_split(whole, len(whole) // (6 * RATE_HZ))
    assert (verdicts(model, clips)["label"] != "unsure").mean() <= 0.02


@pytest.mark.parametrize("kind", traces.KINDS)
def test_a_trace_that_is_no_sound_gets_no_verdict(model, kind):
    rng = np.random.default_rng(2027)
    assert (verdicts(model, [traces.trace(kind, 10, rng) for _ in range(100)])["label"] != "unsure").mean() <= 0.02


@pytest.mark.parametrize(("condition", "words"), [("speech at -10 dB", "voices"), ("hiss at -10 dB", "a hiss")])
def test_a_covered_band_is_unsure_and_the_note_names_the_noise(real_sounds, condition, words):
    heart = through("dull", simulate(10)[0])
    row = murmur_row(conditions(real_sounds)[condition](heart, np.random.default_rng(0)))
    assert (murmur_row(heart).label, row.label) == ("normal", "unsure")
    assert f"{words} could hide a murmur" in row.note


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
    drawn = [varied_heart(8, rng) for _ in range(80)]
    hearts = [heart for heart in drawn if heart.is_systolic or heart.is_diastolic]
    assert sum(murmur_row(heart.samples).label == "unsure" for heart in hearts) <= 1


@pytest.mark.parametrize("rate_bpm", [72, 80, 100])
def test_a_murmur_whose_file_states_three_times_its_rate_is_unsure(rate_bpm):
    row = pcgflow.predict(simulate(30, Heart(rate_bpm=rate_bpm, murmur="systolic"))[0], 3 * RATE_HZ, task="murmur")
    assert (row.label, row.heart_rate_bpm) == ("unsure", None)
    assert "true sample rate" in row.note


@pytest.mark.parametrize("level", [0.3, 1, 2])
def test_a_continuous_murmur_is_a_heart_even_where_it_drowns_the_beats(level):
    heart, states = simulate(8)
    times = np.arange(len(heart)) / RATE_HZ
    to_s2_s = np.abs(times[:, None] - [start for start, _, state in states if state == S2]).min(axis=1)
    noise = filtered(np.random.default_rng(0).normal(size=len(heart)), [80, 400], "bandpass")
    murmur = noise / noise.std() * (0.25 + np.exp(-((to_s2_s / 0.2) ** 2)))
    assert murmur_row(heart + level * heart.std() * murmur).label == "murmur"


def test_real_dull_stethoscopes_leave_few_healthy_people_unsure(model, corpora):
    found = physionet2016.read(corpora / "folders/physionet2016")
    healthy = [
        each.file for each in found if each.source[-1] in "ab" and not (each.labels["abnormal"] or each.poor_quality)
    ]
    assert (verdicts(model, samples_of(healthy[::3]))["label"] == "unsure").mean() <= 0.05


def test_a_second_of_something_is_too_short_and_not_music():
    assert "too short" in murmur_row(np.random.default_rng(0).normal(size=round(1.2 * RATE_HZ))).note
