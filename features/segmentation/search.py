"""The search for the likeliest states: a timing for each window, and then one path that follows those timings."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pcgflow.features.segmentation import timing
from pcgflow.features.segmentation.decoder import Durations, best_score, decode, summed_emissions
from pcgflow.features.segmentation.timing import FRAME_HZ

_WINDOW_FRAMES, _HOP_FRAMES = 10 * FRAME_HZ, 5 * FRAME_HZ
_RATE_CHANGE_COST = 30.0
_IRREGULAR_SHARE = 0.005
_FEWEST_PLAIN_BEATS, _PLAIN_SHARE = 3, 0.6


@dataclass(frozen=True)
class BestPath:
    """The states of a stretch, and the overlapping windows in which their durations were chosen."""

    segments: np.ndarray
    """Rows of first frame, end frame and state."""
    states: np.ndarray
    """The state of each frame."""
    window_of_frame: np.ndarray
    windows: list[slice]
    cycles: np.ndarray
    """The length of each window's cycle, in frames."""
    periodicity: list[float]
    """Each window's autocorrelation at its cycle. It is empty where no window needed a search."""


def best_path(emissions: np.ndarray, envelope: np.ndarray, trusts_frames: bool = False) -> BestPath:
    """Decode log probabilities, frames by four. The heart rate is sought in `envelope`, which peaks at S1 and S2.

    With `trusts_frames`, a window whose likeliest states already follow each other as beats do needs no search.
    """
    frames = len(emissions)
    window_count = max(1, round((frames - _WINDOW_FRAMES) / _HOP_FRAMES) + 1)
    starts = np.linspace(0, max(0, frames - _WINDOW_FRAMES), window_count).astype(int)
    window_frames = _WINDOW_FRAMES if window_count > 1 else frames
    windows = [slice(start, start + window_frames) for start in starts]
    plain = [_plain_timing(emissions[window].argmax(axis=1)) if trusts_frames else None for window in windows]
    timings, periodicity = list(filter(None, plain)), []
    if len(timings) < window_count:
        correlations = timing.autocorrelations(np.array([envelope[window] for window in windows]))
        timings = _choose_timings(emissions, windows, correlations, plain)
        periodicity = [float(each[cycle]) for each, (cycle, _) in zip(correlations, timings, strict=True)]
    borders = (starts[1:] + starts[:-1] + _WINDOW_FRAMES) / 2
    window_of_frame = np.searchsorted(borders, np.arange(frames))
    tables = np.array([timing.log_durations(chosen, _IRREGULAR_SHARE) for chosen in timings])
    _, segments = decode(emissions, tables, window_of_frame)
    states = np.repeat(segments[:, 2], segments[:, 1] - segments[:, 0])
    return BestPath(segments, states, window_of_frame, windows, np.array(timings)[:, 0], periodicity)


def _plain_timing(states: np.ndarray) -> timing.Timing | None:
    """The median cycle and systolic interval, if whole beats fill most of the frames."""
    onsets = np.flatnonzero(states[1:] != states[:-1]) + 1
    order = states[onsets]
    beats = np.flatnonzero(
        (order[:-4] == 0) & (order[1:-3] == 1) & (order[2:-2] == 2) & (order[3:-1] == 3) & (order[4:] == 0)
    )
    cycles, intervals = np.sort(onsets[beats + 4] - onsets[beats]), np.sort(onsets[beats + 2] - onsets[beats])
    if len(beats) < _FEWEST_PLAIN_BEATS or cycles.sum() < _PLAIN_SHARE * len(states):
        return None
    cycle = int(cycles[len(beats) // 2])
    return (cycle, int(intervals[len(beats) // 2])) if timing.SHORTEST_CYCLE <= cycle <= timing.LONGEST_CYCLE else None


def _choose_timings(
    emissions: np.ndarray, windows: list[slice], correlations: np.ndarray, plain: list[timing.Timing | None]
) -> list[timing.Timing]:
    """Decode each window under a few timings, and take the likeliest sequence whose rate changes little."""
    options, scores = [], []
    for i, (window, correlation) in enumerate(zip(windows, correlations, strict=True)):
        if known := plain[i]:
            options.append([known])
            scores.append(np.zeros(1))
            continue
        part = emissions[window]
        nearby = correlations[max(0, i - 3) : i + 4].mean(axis=0)
        cycles = {*timing.candidate_cycles(correlation, len(part)), *timing.candidate_cycles(nearby, len(part))[:2]}
        candidates = sorted({option for cycle in cycles for option in timing.timings_for(cycle, correlation)})
        options.append(candidates)
        cumulative = summed_emissions(part)
        path_scores = [best_score(cumulative, _durations(option)) for option in candidates]
        priors = [timing.log_prior(option, correlation) for option in candidates]
        scores.append(np.array(path_scores) + len(part) * np.array(priors))
    return _smoothest_sequence(options, scores)


@lru_cache(maxsize=4096)
def _durations(option: timing.Timing) -> Durations:
    return Durations.of(timing.log_durations(option)[None])


def _smoothest_sequence(options: list[list[timing.Timing]], scores: list[np.ndarray]) -> list[timing.Timing]:
    """Choose one option per window by a Viterbi search in which a change of timing has a cost."""
    best = scores[0]
    came_from = []
    for before, now, score in zip(options, options[1:], scores[1:], strict=False):
        change = np.abs(np.log(now)[:, None] - np.log(before)[None]).sum(axis=2)
        paths = best - _RATE_CHANGE_COST * change
        came_from.append(paths.argmax(axis=1))
        best = paths.max(axis=1) + score
    chosen = [int(best.argmax())]
    for step in reversed(came_from):
        chosen.append(int(step[chosen[-1]]))
    return [candidates[i] for candidates, i in zip(options, reversed(chosen), strict=True)]
