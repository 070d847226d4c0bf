"""`measure` on simulated hearts, whose truth is known. benchmarks/measurements.py has real ones."""

import csv
import io
import shutil

import numpy as np
import pytest
import soundfile

import pcgflow
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.models.measuring.rhythm import cycle_lengths, rmssd_s
from support.sounds import write_heart, write_noise
from support.workspaces import call

FIRST_COLUMNS = (
    "path heart_rate_bpm beats s1_ms systole_ms s2_ms diastole_ms s1_s2_db rmssd_ms irregular "
    "murmur_timing murmur_pitch_hz murmur_level_db"
)


def measured(seed=0, **heart):
    return pcgflow.measure(simulate(20, Heart(**heart), seed=seed)[0], 2000)


@pytest.mark.parametrize("rate_bpm", [55, 80, 120])
def test_the_lengths_are_those_of_the_simulation_and_add_up_to_a_cycle(rate_bpm):
    samples, spans = simulate(20, Heart(rate_bpm=rate_bpm))
    found, spans = pcgflow.measure(samples, 2000), np.array(spans[1:-1])
    truth = [1000 * np.median(np.diff(spans[spans[:, 2] == state, :2])) for state in range(4)]
    lengths = [found.s1_ms, found.systole_ms, found.s2_ms, found.diastole_ms]
    assert lengths == pytest.approx(truth, abs=40)
    assert sum(lengths) == pytest.approx(60_000 / rate_bpm, rel=0.04)
    assert (found.irregular, found.murmur_timing, found.murmur_level_db) == (False, None, None)


def test_levels_follow_the_sound():
    assert measured(s2_level=0.4).s1_s2_db - measured(s2_level=0.8).s1_s2_db == pytest.approx(6, abs=1.5)
    faint, loud = (measured(murmur="systolic", murmur_level=level) for level in (0.2, 0.4))
    assert loud.murmur_level_db - faint.murmur_level_db == pytest.approx(6, abs=2)
    assert 110 < loud.murmur_pitch_hz < 420


@pytest.mark.parametrize("pause", ["systolic", "diastolic"])
def test_a_murmur_is_timed_and_only_a_systolic_one_is_graded(pause):
    found = measured(murmur=pause)
    assert found.murmur_timing.endswith(pause)
    assert (found.murmur_grade is not None) == (pause == "systolic")


@pytest.mark.parametrize("seed", range(4))
def test_the_decoder_does_not_make_fibrillation_steady(seed):
    found = measured(seed, rate_bpm=80, irregularity=0.22)
    assert found.irregular
    assert found.rmssd_ms > 120


@pytest.mark.slow
def test_the_command_gives_every_file_a_row_and_every_empty_value_a_reason(tmp_path):
    write_heart(tmp_path / "in/7_AV.wav", 1, 12, murmur="systolic")
    shutil.copy(write_heart(tmp_path / "in/7_MV.wav", 2, 12), tmp_path / "in/7_TV.wav")
    write_noise(tmp_path / "in/8_AV.wav")
    (tmp_path / "in/9_AV.wav").write_text("no sound")

    def rows(*flags):
        done = call(tmp_path, "pcgflow", "measure", "in", "--format", "csv", *flags, status=1)
        return list(csv.DictReader(io.StringIO(done.stdout)))

    murmur, normal, _, noise, broken = rows("--plot", "plots")
    assert " ".join(murmur).startswith(FIRST_COLUMNS)
    assert float(murmur["systole_ms"]) == pcgflow.measure(tmp_path / "in/7_AV.wav").systole_ms
    assert (noise["s1_ms"], "no clear heartbeat" in noise["note"]) == ("", True)
    assert "not an audio file" in broken["error"]
    assert (tmp_path / "plots/7_AV.png").stat().st_size > 10_000

    person, *_ = rows("--by", "patient")
    assert (person["patient"], person["murmur_timing"]) == ("7", murmur["murmur_timing"])
    assert int(person["beats"]) == int(murmur["beats"]) + int(normal["beats"])


def test_segment_writes_a_clip_for_each_cycle_and_audacitys_labels(tmp_path):
    file = write_heart(tmp_path / "a.wav", seconds=8, rate_bpm=60)
    call(tmp_path, "pcgflow", "segment", file, "--clips", "clips", "--out", "out", "--out-format", "audacity")
    labels = [line.split("\t") for line in (tmp_path / "out/a.txt").read_text().splitlines()]
    assert [(float(start), float(end), name) for start, end, name in labels] == pcgflow.segment(file).states
    clips = [soundfile.read(clip)[0] for clip in sorted((tmp_path / "clips").iterdir())]
    assert len(clips) in (6, 7)
    assert [len(clip) / 2000 for clip in clips] == pytest.approx([1] * len(clips), abs=0.1)
    assert all(clip[:300].std() > 5 * clip[-400:-100].std() for clip in clips)  # Each starts with its S1.


def test_the_rhythm_of_four_steady_hours():
    beat = np.full((40, 5), -9, np.float32)
    beat[np.arange(40), np.repeat(range(4), [6, 10, 5, 19])] = np.linspace(-4, 2, 40)
    logits = np.tile(beat, (4 * 3600 * 50 // 40, 1))
    assert rmssd_s(cycle_lengths(logits, np.ones(len(logits), np.float32))) < 1e-4


@pytest.mark.parametrize("rate_bpm", [60, 130, 200, 230, 260, 300])
def test_a_rate_is_right_or_absent_with_a_note(rate_bpm):
    times = np.arange(20000) / 2000
    phase = times * rate_bpm / 60 % 1 * 60 / rate_bpm
    s2_s = min(0.3, 0.43 * 60 / rate_bpm)
    pulses = (level * np.exp(-(((phase - 0.03 - at) / 0.015) ** 2)) for level, at in ((1, 0), (0.7, s2_s)))
    samples = sum(pulses) * np.sin(2 * np.pi * 60 * times) + np.random.default_rng(0).normal(0, 0.01, len(times))
    for result in (pcgflow.measure(samples, 2000), pcgflow.segment(samples, 2000), pcgflow.predict(samples, 2000)):
        if rate_bpm < 214:
            assert result.heart_rate_bpm == pytest.approx(rate_bpm, rel=0.03)
        else:
            assert result.heart_rate_bpm is None and result.note


@pytest.mark.parametrize("rate_bpm", [240, 260, 280])
def test_a_simulated_heart_that_is_too_fast_has_no_rate(rate_bpm):
    result = pcgflow.measure(simulate(10, Heart(rate_bpm=rate_bpm), seed=1)[0], 2000)
    assert (result.heart_rate_bpm, "outside the 30 to 200 bpm" in result.note) == (None, True)
