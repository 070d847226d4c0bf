"""What both segmenters share: from the states of each frame to beats, a heart rate and a confidence."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcgflow.common.numeric import expit
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import S1
from pcgflow.features.conditioning import sounding_stretches
from pcgflow.features.segmentation.timing import FRAME_HZ
from pcgflow.features.segmentation.too_fast import is_too_fast

MIN_SECONDS = 0.5
MIN_CONFIDENCE = 0.05
"""A window below this gets no states."""
SURE_CONFIDENCE = 0.5
"""Below this the states come with a warning."""
GAP_S = 2.0
"""Digital silence of this length splits a recording into stretches."""
OUT_OF_RANGE = "it beats outside the 30 to 200 bpm that can be judged: check that the file states its true sample rate"


@dataclass(frozen=True)
class Beats:
    """This is the segmentation of one recording.

    `spans` has rows of start, end (seconds) and state. Without a heartbeat it is empty and `note` says why.
    """

    spans: np.ndarray
    heart_rate_bpm: float | None
    confidence: float
    note: str | None = None
    is_out_of_range: bool = False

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
        return phases_at(self.spans, times)


def phases_at(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each time's state plus the share of that state that has passed, or -1 outside the `spans`."""
    if not len(spans):
        return np.full(len(times), -1.0)
    starts, ends, states = spans[np.maximum(np.searchsorted(spans[:, 0], times, "right") - 1, 0)].T
    return np.where((starts <= times) & (times < ends), states + (times - starts) / (ends - starts), -1)


@dataclass(frozen=True)
class Stretch:
    """The decoded path through sound without gaps, and per window the evidence that it is a heartbeat."""

    segments: np.ndarray
    window_of_frame: np.ndarray
    cycles: np.ndarray
    """The length of the cycle that was assumed in each window, in frames."""
    evidence: np.ndarray
    is_out_of_range: bool = False
    """Whether the heart is too fast or too slow for the path to be its own."""


class Segmenter(ABC):
    """A segmenter finds S1, systole, S2 and diastole when it is called on samples."""

    confidence_weights: np.ndarray
    """A logistic regression on a window's evidence, with the intercept last."""

    @property
    def judges_range(self) -> bool:
        """Whether its stretches say if the heart is out of range. Otherwise the autocorrelation is asked."""
        return False

    @abstractmethod
    def decode(self, samples: np.ndarray) -> Stretch:
        """Return the best path through sound without gaps."""

    def decode_parts(self, samples: np.ndarray) -> list[tuple[int, Stretch]]:
        """Return the first frame and the best path of each part that may hold a heart, in sound without gaps."""
        return [(0, self.decode(samples))]

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write all that it needs into one JSON file."""

    def __call__(self, samples: np.ndarray) -> Beats:
        """Segment samples at `RATE_HZ`."""
        return self._beats(samples, sounding_stretches(samples, GAP_S), self.decode_parts)

    def _beats(
        self,
        samples: np.ndarray,
        stretches: list[tuple[int, int]],
        decode: Callable[[np.ndarray], list[tuple[int, Stretch]]],
    ) -> Beats:
        if not stretches:
            return Beats(np.empty((0, 3)), None, 0.0, "silence")
        longest = samples[slice(*max(stretches, key=lambda stretch: stretch[1] - stretch[0]))]
        if not self.judges_range and is_too_fast(longest):
            return Beats(np.empty((0, 3)), None, 0.0, OUT_OF_RANGE, is_out_of_range=True)
        spans, confidences, cycles = [], [], []
        parts = [
            (start / RATE_HZ + first_frame / FRAME_HZ, stretch)
            for start, end in stretches
            if end - start >= MIN_SECONDS * RATE_HZ
            for first_frame, stretch in decode(samples[start:end])
        ]
        if any(stretch.is_out_of_range for _, stretch in parts):
            return Beats(np.empty((0, 3)), None, 0.0, OUT_OF_RANGE, is_out_of_range=True)
        for start_s, stretch in parts:
            confidence = expit(stretch.evidence @ self.confidence_weights[:-1] + self.confidence_weights[-1])
            per_frame = confidence[stretch.window_of_frame]
            kept = stretch.segments[per_frame[stretch.segments[:, 0]] >= MIN_CONFIDENCE]
            spans.append(kept / [FRAME_HZ, FRAME_HZ, 1] + [start_s, start_s, 0])
            confidences.append(per_frame)
            cycles.append(stretch.cycles[stretch.window_of_frame][per_frame >= MIN_CONFIDENCE])
        if not spans:
            return Beats(np.empty((0, 3)), None, 0.0, f"too short: under {MIN_SECONDS} s of sound")
        all_spans = np.concatenate(spans)
        overall = float(np.concatenate(confidences).mean())
        if len(all_spans) < 3:
            return Beats(np.empty((0, 3)), None, min(overall, MIN_CONFIDENCE), "no heartbeat found")
        note = "low confidence: the states may be wrong" if overall < SURE_CONFIDENCE else None
        return Beats(all_spans, 60 / _cycle_seconds(all_spans, np.concatenate(cycles)), overall, note)


def _cycle_seconds(spans: np.ndarray, assumed_cycles: np.ndarray) -> float:
    """Return the mean time from a state's onset to its next, or in a clip without one the cycle that was assumed."""
    joined = np.append(False, spans[1:, 0] == spans[:-1, 1])
    whole = sliding_window_view(joined, 5).all(axis=1) if len(spans) > 4 else np.zeros(0, bool)
    if not whole.any():
        return float(assumed_cycles.mean()) / FRAME_HZ
    return float((spans[4:, 0] - spans[:-4, 0])[whole].mean())
