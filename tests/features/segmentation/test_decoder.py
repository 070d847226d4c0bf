import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcgflow.features.segmentation.decoder import decode


def divisions(frames, longest):
    if frames == 0:
        yield []
    for first in range(1, min(frames, longest) + 1):
        yield from ([first, *rest] for rest in divisions(frames - first, longest))


def path_score(emissions, durations, table_of_frame, first_state, lengths):
    score, start = 0.0, 0
    for i, length in enumerate(lengths):
        state, end = (first_state + i) % 4, start + length
        table = durations[table_of_frame[end - 1], state]
        overhangs = i in (0, len(lengths) - 1)
        log_duration = np.logaddexp.reduce(table[length:]) if overhangs else table[length]
        score += emissions[start:end, state].sum() + log_duration
        start = end
    return score


@settings(max_examples=150)
@given(st.integers(1, 9), st.integers(0, 10**6))
def test_equals_a_search_over_all_paths(frames, seed):
    rng = np.random.default_rng(seed)
    emissions, table_of_frame = rng.normal(size=(frames, 4)), np.sort(rng.integers(0, 2, frames))
    durations = np.where(rng.random((2, 4, 5)) < 0.3, -np.inf, np.log(rng.random((2, 4, 5))))
    durations[..., 0] = -np.inf
    model = (emissions, durations, table_of_frame)
    best = max(path_score(*model, state, lengths) for state in range(4) for lengths in divisions(frames, 4))
    score, segments = decode(*model)
    assert score == pytest.approx(best)
    if np.isfinite(best):
        assert segments[:, 0].tolist() == [0, *segments[:-1, 1]]
        assert segments[-1, 1] == frames
        assert path_score(*model, segments[0, 2], segments[:, 1] - segments[:, 0]) == pytest.approx(best)
