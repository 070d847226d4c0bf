"""The duration-explicit Viterbi search over the fixed order S1, systole, S2, diastole."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def decode(
    log_emissions: np.ndarray, log_durations: np.ndarray, table_of_frame: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the best path's score, and its segments as rows of first frame, end frame and state.

    `log_emissions` is frames by 4. `log_durations[k, state, d]` is the log probability of lasting `d`
    frames under table `k`, or minus infinity; a segment uses the table of its last frame. The first
    and the last segment may overhang the recording, so they score the probability of lasting at least `d`.
    """
    frames = len(log_emissions)
    tables, _, size = log_durations.shape

    # cumulative[state, t]: the sum of that state's emissions before frame t.
    cumulative = np.zeros((4, frames + 1))
    for t in range(frames):
        for state in range(4):
            cumulative[state, t + 1] = cumulative[state, t] + log_emissions[t, state]

    # The range of possible durations, and the log probability of lasting at least d frames.
    shortest = np.ones((tables, 4), np.int64)
    longest = np.zeros((tables, 4), np.int64)
    at_least = np.full(log_durations.shape, -np.inf)
    for k in range(tables):
        for state in range(4):
            mass = 0.0
            for d in range(size - 1, 0, -1):
                if log_durations[k, state, d] > -np.inf:
                    mass += np.exp(log_durations[k, state, d])
                    shortest[k, state] = d
                    longest[k, state] = max(longest[k, state], d)
                if mass > 0:
                    at_least[k, state, d] = np.log(mass)

    # entry[state, t]: the best score of entering `state` at t, less that state's emissions up to t.
    entry = np.full((4, frames + 1), -np.inf)
    # length[state, t]: the duration of the best segment of `state` that ends at t.
    length = np.zeros((4, frames + 1), np.int32)
    final_score, final_state = -np.inf, 0
    for t in range(1, frames + 1):
        k = table_of_frame[t - 1]
        for state in range(4):
            last = t == frames
            duration = at_least[k, state] if last else log_durations[k, state]
            best, best_length = -np.inf, 0
            if t <= longest[k, state]:  # This may be the first segment.
                best, best_length = at_least[k, state, t], t
            for d in range(1 if last else shortest[k, state], min(longest[k, state], t - 1) + 1):
                score = entry[state, t - d] + duration[d]
                if score > best:
                    best, best_length = score, d
            best += cumulative[state, t]
            length[state, t] = best_length
            following = (state + 1) % 4
            entry[following, t] = best - cumulative[following, t]
            if last and best > final_score:
                final_score, final_state = best, state

    # Trace the path back from the end, filling the rows from the last one up.
    segments = np.empty((frames, 3), np.int64)
    row = frames
    end = frames
    state = final_state
    while end > 0 and final_score > -np.inf:
        start = end - length[state, end]
        row -= 1
        segments[row, 0], segments[row, 1], segments[row, 2] = start, end, state
        end = start
        state = (state - 1) % 4
    return final_score, segments[row:]
