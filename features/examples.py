"""Cutting stored frames into fixed chunks or cardiac cycles, a batch at a time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from pcgflow.features.frames import Frames
from pcgflow.features.params import CYCLES, Cut, FrontEnd

Batch = list[tuple[np.ndarray, np.ndarray]]
"""Per store: frames shaped (examples, frames, width), and how many frames of each example are real."""
Spans = list[tuple[np.ndarray, np.ndarray]]
"""Per store: the row at which each example starts, and how many rows of its recording it has from there."""


class Examples:
    """Example `i` is `length_s[i]` seconds of recording `recording[i]` from `start_s[i]`.

    Every recording gives at least one: a short one, or one without a whole cycle, is padded.
    """

    def __init__(self, frames: Mapping[str, Frames], stores: Sequence[tuple[str, FrontEnd]], cut: Cut) -> None:
        self.cut = cut
        self.frames = [frames[name] for name, _ in stores]
        self.sizes = [front_end.shape(cut.seconds)[0] for _, front_end in stores]
        """Per store, the frames of one example."""
        self._inputs = [(frames[name], front_end) for name, front_end in stores]
        durations = [_seconds(stored.counts, front_end) for stored, front_end in self._inputs if front_end.frame_hz]
        self.seconds: np.ndarray = np.min(durations, axis=0)
        """The duration of each recording."""
        self.recording, self.start_s, self.length_s = (
            self._cycles(frames[CYCLES]) if cut.by == "cycles" else self._chunks()
        )

    @classmethod
    def of(
        cls, recordings: Sequence[Mapping[str, np.ndarray]], stores: Sequence[tuple[str, FrontEnd]], cut: Cut
    ) -> Self:
        """Cut recordings that are in memory, each given as its frames by store."""
        frames = {name: Frames.of([recording[name] for recording in recordings]) for name in recordings[0]}
        return cls(frames, stores, cut)

    def __len__(self) -> int:
        return len(self.recording)

    def _chunks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cut = self.cut
        counts = np.maximum(0, np.floor((self.seconds - cut.seconds) / cut.hop + 1e-6).astype(int) + 1)
        if cut.remainder_seconds:
            remainder_s = self.seconds - counts * cut.hop
            counts[remainder_s >= cut.remainder_seconds] += 1
        recording, position = _spread(np.maximum(counts, 1))
        return recording, position * cut.hop, np.full(len(recording), cut.seconds)

    def _cycles(self, cycles: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        recording, position = _spread(np.maximum(cycles.counts, 1))
        start_s = np.zeros(len(recording))
        length_s = np.full(len(recording), self.cut.seconds)
        has_cycles = cycles.counts[recording] > 0
        times = cycles.take((cycles.starts[recording] + position)[has_cycles])
        start_s[has_cycles] = times[:, 0]
        length_s[has_cycles] = np.minimum(times[:, 4] - times[:, 0], self.cut.seconds)
        return recording, start_s, length_s

    def batches(self, size: int) -> Iterator[Batch]:
        """Yield all examples in order, `size` at a time."""
        for start in range(0, len(self), size):
            yield self.batch(np.arange(start, min(start + size, len(self))))

    def batch(self, chosen: np.ndarray, rng: np.random.Generator | None = None) -> Batch:
        """Return the examples numbered `chosen`."""
        return self.take(self.spans(chosen, rng))

    def spans(self, chosen: np.ndarray, rng: np.random.Generator | None = None) -> Spans:
        """Return where the examples numbered `chosen` lie.

        With `rng` and `cut.random_start`, a chunk starts anywhere up to the next one.
        """
        recording = self.recording[chosen]
        start_s = self.start_s[chosen]
        if rng is not None and self.cut.random_start and self.cut.by == "chunks":
            room = np.clip(self.seconds[recording] - self.cut.seconds - start_s, 0, self.cut.hop)
            start_s = start_s + room * rng.random(len(chosen))
        spans = []
        for (stored, front_end), size in zip(self._inputs, self.sizes, strict=True):
            first = np.minimum(np.round(start_s * front_end.frame_hz).astype(int), stored.counts[recording] - 1)
            wanted = np.round(self.length_s[chosen] * front_end.frame_hz).astype(int)
            real = np.clip(np.minimum(wanted, stored.counts[recording] - first), 1, size)
            spans.append((stored.starts[recording] + first, real))
        return spans

    def take(self, spans: Spans) -> Batch:
        """Return the examples that lie at `spans`."""
        return [
            (stored.windows(first, real, size), np.full_like(real, size) if self.cut.pad == "repeat" else real)
            for stored, size, (first, real) in zip(self.frames, self.sizes, spans, strict=True)
        ]


def _seconds(counts: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    if front_end.frames == "waveform":
        return counts / front_end.rate_hz
    return ((counts - 1) * front_end.hop + front_end.span) / front_end.rate_hz


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every example's recording and its place in it, for `counts[i]` examples of each recording `i`."""
    recording = np.repeat(np.arange(len(counts)), counts)
    return recording, np.arange(len(recording)) - (np.cumsum(counts) - counts)[recording]
