"""A copy at another level, rate or codec is the same recording, and nothing else is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcgflow.corpora.audio.copies import find_copies, fingerprint
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, Stethoscope, simulate
from support.copies import COPIES
from support.sounds import hum

HEARTS = st.builds(Heart, rate_bpm=st.integers(45, 170), murmur=st.sampled_from([None, "systolic", "diastolic"]))
DEVICES = st.sampled_from([*STETHOSCOPES.values(), Stethoscope(high_hz=120, noise_level=0.002)])
SEEDS = st.integers(0, 10**6)


def copies_among(recordings):
    return find_copies([fingerprint(samples) for samples in recordings])


@pytest.mark.parametrize("kind", COPIES)
@settings(max_examples=8)
@given(HEARTS, DEVICES, st.floats(3, 9), SEEDS)
def test_a_copy_joins_its_original_and_no_other_take(kind, heart, device, seconds, seed):
    take, other_take = (simulate(seconds, heart, device, seed + number)[0] for number in range(2))
    copy = read_audio(COPIES[kind](take)).samples
    assert len(copy) > len(take) + 100 or not kind.startswith("bare")
    assert copies_among([other_take, take, copy]) == [0, 1, 1]


@settings(max_examples=20)
@given(HEARTS, DEVICES, st.sampled_from([1, 4]), st.sampled_from([0, 2]), SEEDS)
def test_takes_of_one_steady_heart_under_the_same_hum_stay_apart(heart, device, seconds, hum_level, seed):
    steady = Heart(heart.rate_bpm, irregularity=0, murmur=heart.murmur)
    takes = [simulate(seconds, steady, device, seed + number)[0] for number in range(8)]
    assert copies_among([take + hum_level * hum(50, len(take)) for take in takes]) == list(range(8))


@settings(max_examples=20)
@given(st.integers(50, 120), SEEDS)
def test_the_same_beats_with_another_murmur_stay_apart_also_in_a_loop(rate_bpm, seed):
    beats = [simulate(2, Heart(rate_bpm, murmur=murmur), seed=seed)[0] for murmur in (None, "systolic", "diastolic")]
    loops = [np.tile(samples, 10) for samples in (*beats, simulate(2, Heart(rate_bpm), seed=seed + 1)[0])]
    assert copies_among([*beats, *loops]) == list(range(7))


def test_copies_are_found_among_many_and_named_by_the_first():
    rng = np.random.default_rng(0)
    originals = [simulate(3, Heart(60 + seed % 5), seed=seed)[0] for seed in range(300)]
    sources = rng.permutation([*range(300), *range(100), *[7] * 40]).tolist()
    copies = [np.pad(originals[source] + rng.normal(0, 0.003, 6000), rng.integers(0, 300, 2)) for source in sources]
    assert copies_among(copies) == [sources.index(source) for source in sources]


def test_silence_is_a_copy_of_nothing():
    heart = simulate(3)[0]
    assert copies_among([np.zeros(6000), heart, np.zeros(6000), np.ones(1), np.empty(0), heart]) == [0, 1, 2, 3, 4, 1]
    assert find_copies([]) == []
