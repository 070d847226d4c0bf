"""The trained segmenter: from samples to states, a heart rate and a confidence."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, write_json
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import DIASTOLE, S1, S2, SYSTOLE
from pcgflow.features.conditioning import sounding_stretches
from pcgflow.features.segmentation import timing
from pcgflow.features.segmentation.decoder import decode
from pcgflow.features.segmentation.envelopes import FRAME_HZ, condition, envelopes, standardise

FORMAT = 1
SHIPPED = Path(__file__).with_name("segmenter.json")
CONTEXT = 5
"""Frames on either side that the regressions see."""
MIN_SECONDS = 0.5
MIN_CONFIDENCE = 0.05
"""A window below this gets no states."""
SURE_CONFIDENCE = 0.5
"""Below this the states come with a warning."""
_GAP_S = 2.0
"""Digital silence of this length splits a recording into stretches."""
_WINDOW_FRAMES, _HOP_FRAMES = 10 * FRAME_HZ, 5 * FRAME_HZ
_RATE_CHANGE_COST = 30.0
_IRREGULAR_SHARE = 0.005
_EMISSION_WEIGHT = 0.7
"""Neighbouring frames share their context, so each counts for less than one observation."""


@dataclass(frozen=True)
class Beats:
    """This is the segmentation of one recording.

    `spans` has rows of start, end (seconds) and state. Without a heartbeat it is empty and `note` says why.
    """

    spans: np.ndarray
    heart_rate_bpm: float | None
    confidence: float
    note: str | None = None

    def cycles(self) -> np.ndarray:
        """Return whole cycles as rows of five times: the onsets of the four states, and the end."""
        if len(self.spans) < 5:
            return np.empty((0, 5))
        starts, ends, states = self.spans.T
        # A state at either end of a stretch may be cut short, so a cycle needs a neighbour on each side.
        joined = sliding_window_view(np.append(False, starts[1:] == ends[:-1]), 5).all(axis=1)
        return sliding_window_view(starts, 5)[joined & (states[:-4] == S1)]

    def phases(self, times: np.ndarray) -> np.ndarray:
        """Return each time's state plus the share of that state that has passed; -1 where the states are in doubt."""
        if self.confidence < SURE_CONFIDENCE:
            return np.full(len(times), -1.0)
        span = np.maximum(np.searchsorted(self.spans[:, 0], times, "right") - 1, 0)
        starts, ends, states = self.spans[span].T
        return np.where((starts <= times) & (times < ends), states + (times - starts) / (ends - starts), -1)


@dataclass(frozen=True)
class Stretch:
    """The decoded path through sound without gaps, and per window the evidence that it is a heartbeat."""

    segments: np.ndarray
    window_of_frame: np.ndarray
    cycles: np.ndarray
    """The length of the cycle that was assumed in each window, in frames."""
    evidence: np.ndarray


def with_context(scores: np.ndarray) -> np.ndarray:
    """Return each frame's envelopes beside those of its neighbours."""
    padded = np.pad(scores, ((CONTEXT, CONTEXT), (0, 0)), mode="edge")
    return sliding_window_view(padded, 2 * CONTEXT + 1, axis=0).reshape(len(scores), -1)


@dataclass(frozen=True)
class Segmenter:
    """A segmenter finds S1, systole, S2 and diastole when it is called on samples."""

    emission_weights: np.ndarray
    """One logistic regression per state in each column, the intercepts in the last row."""
    confidence_weights: np.ndarray
    trained_on: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a segmenter that `save` wrote."""
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            check_format(stored.get("format"), FORMAT, f"The segmenter {path}")
            return cls(np.array(stored["emissions"]), np.array(stored["confidence"]), tuple(stored["trained_on"]))
        except (OSError, ValueError, KeyError, AttributeError):
            raise PcgflowError(f"{path} is not a segmenter; `dvc repro segment` writes data/segmenter.json.") from None

    def save(self, path: Path) -> None:
        """Write the weights as JSON."""
        weights = {"emissions": self.emission_weights.tolist(), "confidence": self.confidence_weights.tolist()}
        write_json(path, {"format": FORMAT, "trained_on": self.trained_on, **weights})

    def __call__(self, samples: np.ndarray) -> Beats:
        """Segment samples at `RATE_HZ`."""
        stretches = sounding_stretches(samples, _GAP_S)
        if not stretches:
            return Beats(np.empty((0, 3)), None, 0.0, "silence")
        spans, confidences, cycles = [], [], []
        for start, end in stretches:
            if end - start < MIN_SECONDS * RATE_HZ:
                continue
            stretch = self.decode(samples[start:end])
            confidence = expit(stretch.evidence @ self.confidence_weights[:-1] + self.confidence_weights[-1])
            per_frame = confidence[stretch.window_of_frame]
            heard = stretch.segments[per_frame[stretch.segments[:, 0]] >= MIN_CONFIDENCE]
            spans.append(heard / [FRAME_HZ, FRAME_HZ, 1] + [start / RATE_HZ, start / RATE_HZ, 0])
            confidences.append(per_frame)
            cycles.append(stretch.cycles[stretch.window_of_frame][per_frame >= MIN_CONFIDENCE])
        if not spans:
            return Beats(np.empty((0, 3)), None, 0.0, f"too short: under {MIN_SECONDS} s of sound")
        found = np.concatenate(spans)
        overall = float(np.concatenate(confidences).mean())
        if len(found) < 3:
            return Beats(np.empty((0, 3)), None, min(overall, MIN_CONFIDENCE), "no heartbeat found")
        note = "low confidence: the states may be wrong" if overall < SURE_CONFIDENCE else None
        return Beats(found, 60 / _cycle_seconds(found, np.concatenate(cycles)), overall, note)

    def decode(self, samples: np.ndarray) -> Stretch:
        """Choose a timing for each window, then decode once with durations that follow those timings."""
        amplitudes = envelopes(condition(samples))
        scores = standardise(amplitudes)
        logits = with_context(scores) @ self.emission_weights[:-1].astype(np.float32) + self.emission_weights[-1]
        emissions = -_EMISSION_WEIGHT * np.logaddexp(0, -logits)
        frames = len(scores)
        window_count = max(1, round((frames - _WINDOW_FRAMES) / _HOP_FRAMES) + 1)
        starts = np.linspace(0, max(0, frames - _WINDOW_FRAMES), window_count).astype(int)
        window_frames = _WINDOW_FRAMES if window_count > 1 else frames
        windows = [slice(start, start + window_frames) for start in starts]
        correlations = np.array([timing.autocorrelation(scores[window, 0]) for window in windows])
        timings = _choose_timings(emissions, windows, correlations)
        borders = (starts[1:] + starts[:-1] + _WINDOW_FRAMES) / 2
        window_of_frame = np.searchsorted(borders, np.arange(frames))
        tables = np.array([timing.log_durations(chosen, _IRREGULAR_SHARE) for chosen in timings])
        _, segments = decode(emissions, tables, window_of_frame)
        states = np.repeat(segments[:, 2], segments[:, 1] - segments[:, 0])
        fit = emissions[np.arange(frames), states] / _EMISSION_WEIGHT
        level = np.log(amplitudes[:, 0])
        evidence = [
            _evidence(fit[window], level[window], states[window], correlation[cycle], cycle)
            for window, correlation, (cycle, _) in zip(windows, correlations, timings, strict=True)
        ]
        return Stretch(segments, window_of_frame, np.array(timings)[:, 0], np.array(evidence))


@cache
def shipped_segmenter() -> Segmenter:
    """Return the segmenter that comes with the package."""
    return Segmenter.load(SHIPPED)


def _choose_timings(emissions: np.ndarray, windows: list[slice], correlations: np.ndarray) -> list[timing.Timing]:
    """Decode each window under a few timings, and take the likeliest sequence whose rate changes little."""
    options, scores = [], []
    for i, (window, correlation) in enumerate(zip(windows, correlations, strict=True)):
        part = emissions[window]
        nearby = correlations[max(0, i - 3) : i + 4].mean(axis=0)
        cycles = {*timing.candidate_cycles(correlation, len(part)), *timing.candidate_cycles(nearby, len(part))[:2]}
        candidates = sorted({option for cycle in cycles for option in timing.timings_for(cycle, correlation)})
        options.append(candidates)
        scores.append(np.array([_score_timing(part, option, correlation) for option in candidates]))
    return _smoothest_sequence(options, scores)


def _score_timing(emissions: np.ndarray, option: timing.Timing, correlation: np.ndarray) -> float:
    one_table = np.zeros(len(emissions), np.int64)
    path_score, _ = decode(emissions, timing.log_durations(option)[None], one_table)
    return path_score + len(emissions) * timing.log_prior(option, correlation)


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


def _evidence(fit: np.ndarray, level: np.ndarray, states: np.ndarray, periodicity: float, cycle: int) -> list[float]:
    """Return how well the path fits, how periodic the sound is, and how far S1 and S2 stand out from the pauses."""
    counts = np.bincount(states, minlength=4)
    means = np.where(counts, np.bincount(states, level, 4) / np.maximum(counts, 1), level.mean())
    quiet = min(means[SYSTOLE], means[DIASTOLE])

    def contrast(sound_level: float) -> float:
        return float(np.log(np.clip(sound_level - quiet, 0.02, 1.2)))

    louder = contrast(max(means[S1], means[S2]))
    softer = contrast(min(means[S1], means[S2]))
    shortness = min(1.0, cycle / len(states)) ** 0.5
    return [float(fit.mean()), float(periodicity), louder, softer, shortness, float(periodicity) * shortness]


def _cycle_seconds(spans: np.ndarray, assumed_cycles: np.ndarray) -> float:
    """Return the mean time from a state's onset to its next, or in a clip without one the cycle that was assumed."""
    joined = np.append(False, spans[1:, 0] == spans[:-1, 1])
    whole = sliding_window_view(joined, 5).all(axis=1) if len(spans) > 4 else np.zeros(0, bool)
    if not whole.any():
        return float(assumed_cycles.mean()) / FRAME_HZ
    return float((spans[4:, 0] - spans[:-4, 0])[whole].mean())
