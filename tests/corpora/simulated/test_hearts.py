import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.corpora.simulated.patients import write_corpus


@given(st.floats(0.5, 20), st.floats(30, 200), st.integers(0, 99))
def test_states_tile_the_recording_in_order(seconds, rate, seed):
    samples, states = simulate(seconds, Heart(rate_bpm=rate), seed=seed)
    starts, ends, kinds = np.array(states).T
    assert (len(samples), starts[0], ends[-1]) == (round(seconds * RATE_HZ), 0, seconds)
    assert np.allclose(starts[1:], ends[:-1])
    assert (np.diff(kinds) % 4 == 1).all()
    assert np.array_equal(samples, simulate(seconds, Heart(rate_bpm=rate), seed=seed)[0])


@pytest.mark.parametrize(("murmur", "loud", "quiet"), [("systolic", 1, 3), ("diastolic", 3, 1)])
def test_a_murmur_sounds_in_its_phase(murmur, loud, quiet):
    samples, states = simulate(10, Heart(murmur=murmur))

    def level(state):
        return np.concatenate([samples[int(a * RATE_HZ) : int(b * RATE_HZ)] for a, b, s in states if s == state]).std()

    assert level(loud) > 3 * level(quiet)


def test_the_corpus_has_patients_with_several_recordings_and_both_classes_on_each_stethoscope(tmp_path):
    recordings = write_corpus(tmp_path, 30, 0)
    assert len({recording.group for recording in recordings}) == 30 < len(recordings)
    assert len({(recording.source, recording.labels["abnormal"]) for recording in recordings}) == 6
