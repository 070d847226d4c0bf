import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.hum import find_hums, remove_hum
from support.sounds import hum


@given(st.sampled_from([50, 60]), st.integers(-20, 20), st.sampled_from([2.5, 8, 70]), st.sampled_from([0.3, 5]))
def test_hum_and_its_harmonics_are_named_and_removed(mains_hz, off_centihertz, seconds, level):
    heart = simulate(seconds, Heart(murmur="systolic"))[0]
    added = level * hum(mains_hz + off_centihertz / 100, len(heart))
    assert {hum.mains_hz for hum in find_hums(heart + added)} == {mains_hz}
    assert (remove_hum(heart + added) - heart).std() < 0.2 * heart.std() + 0.005 * added.std()  # S1 rings at 50 Hz too.


def test_hum_that_drifts_is_lowered_by_30_db():
    heart = simulate(120)[0]
    added = np.sin(2 * np.pi * np.cumsum(50 + 0.05 * np.sin(np.arange(len(heart)) / RATE_HZ / 9)) / RATE_HZ)
    assert (remove_hum((heart + added).astype(np.float32)) - heart).std() < 10 ** (-30 / 20) * added.std()


@given(st.sampled_from([50, 60, 75, 100, 150]), st.sampled_from([1.2, 4, 20]), st.integers(0, 99))
def test_a_heart_without_hum_is_left_as_it_is_even_if_one_beat_is_looped(rate_bpm, seconds, seed):
    heart = simulate(seconds, Heart(rate_bpm=rate_bpm), seed=seed)[0]
    looped = np.resize(heart[: 60 * RATE_HZ // rate_bpm], len(heart))
    for samples in (heart, looped):
        assert not any(find_hums(samples))
        assert remove_hum(samples) is samples
