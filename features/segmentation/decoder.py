"""The duration-explicit Viterbi search over the fixed order S1, systole, S2, diastole."""

from typing import NamedTuple, Self

import numpy as np

from pcgflow.common.compiling import hot_loop


class Durations(NamedTuple):
    """How long each state may last, under each of some tables. The first two axes are the table and the state."""

    exactly: np.ndarray
    """The log probability of lasting so many frames, or minus infinity."""
    at_least: np.ndarray
    """That of lasting so many or more."""
    limits: np.ndarray
    """The fewest and the most frames."""

    @classmethod
    def of(cls, log_durations: np.ndarray) -> Self:
        """Return all three from the first."""
        possible = np.isfinite(log_durations[..., 1:])
        longest = np.where(possible.any(axis=2), possible.shape[2] - possible[..., ::-1].argmax(axis=2), 0)
        kept = np.ascontiguousarray(log_durations[..., : longest.max() + 1])
        with np.errstate(divide="ignore"):
            at_least = np.log(np.exp(kept[..., ::-1]).cumsum(axis=2))[..., ::-1]
        return cls(kept, np.ascontiguousarray(at_least), np.stack([possible.argmax(axis=2) + 1, longest], axis=2))


def summed_emissions(log_emissions: np.ndarray) -> np.ndarray:
    """Return, for each state and frame, the sum of that state's emissions before the frame."""
    cumulative = np.zeros((4, len(log_emissions) + 1))
    np.cumsum(log_emissions.T, axis=1, dtype=float, out=cumulative[:, 1:])
    return cumulative


def best_score(cumulative: np.ndarray, durations: Durations) -> float:
    """Return the score of the best path under one table, from the `summed_emissions`."""
    one_table = np.zeros(cumulative.shape[1] - 1, np.int64)
    score, _ = _search(
        np.zeros(cumulative.shape, np.int64), np.empty_like(cumulative), cumulative, *durations, one_table
    )
    return float(score)


def decode(
    log_emissions: np.ndarray, log_durations: np.ndarray, table_of_frame: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the best path's score, and its segments as rows of first frame, end frame and state.

    `log_emissions` is frames by 4. `log_durations[k, state, d]` is the log probability of lasting `d`
    frames under table `k`, or minus infinity; a segment uses the table of its last frame. The first
    and the last segment may overhang the recording, so they score the probability of lasting at least `d`.
    """
    cumulative = summed_emissions(log_emissions)
    lengths = np.zeros(cumulative.shape, np.int64)
    durations = Durations.of(log_durations)
    score, state = _search(lengths, np.empty_like(cumulative), cumulative, *durations, table_of_frame.astype(np.int64))
    segments = []
    end = len(log_emissions)
    while end > 0 and score > -np.inf:
        start = end - lengths.item(state, end)
        segments.append((start, end, state))
        end, state = start, (state - 1) % 4
    return score, np.array(segments[::-1], np.int64).reshape(-1, 3)


@hot_loop
def _search(
    lengths: np.ndarray,
    entry: np.ndarray,
    cumulative: np.ndarray,
    exactly: np.ndarray,
    at_least: np.ndarray,
    limits: np.ndarray,
    table_of_frame: np.ndarray,
) -> tuple[float, int]:
    """Return the best path's score and its last state.

    `lengths[state][t]` becomes the duration of the best segment of `state` that ends at t. `entry[state][t]` is room
    for the best score of entering `state` at t, less that state's emissions up to t.
    """
    frames = len(table_of_frame)
    impossible = -np.inf
    final_score, final_state = impossible, 0
    for t in range(1, frames + 1):
        k = table_of_frame[t - 1]
        is_last = t == frames
        for state in range(4):
            shortest, longest = limits[k][state][0], limits[k][state][1]
            best, best_length = impossible, 0
            if t <= longest:  # This may be the first segment.
                best, best_length, longest = at_least[k][state][t], t, t - 1
            entered = entry[state]
            duration = at_least[k][state] if is_last else exactly[k][state]
            for d in range(1 if is_last else shortest, longest + 1):
                score = entered[t - d] + duration[d]
                if score > best:
                    best, best_length = score, d
            best += cumulative[state][t]
            lengths[state][t] = best_length
            following = (state + 1) % 4
            entry[following][t] = best - cumulative[following][t]
            if is_last and best > final_score:
                final_score, final_state = best, state
    return final_score, final_state
