"""Stored frames in memory."""

import mmap
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Frames:
    """The frames of many recordings end to end: recording `i` has `counts[i]` rows from `starts[i]`."""

    data: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    mapping: mmap.mmap | None = None

    @classmethod
    def of(cls, recordings: Sequence[np.ndarray]) -> Self:
        """Join the frames of several recordings."""
        counts = np.array([len(frames) for frames in recordings])
        return cls(np.concatenate(recordings), np.cumsum(counts) - counts, counts)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return a copy of these rows of `data`."""
        taken = self.data.take(rows, axis=0)
        if sys.platform != "win32" and self.mapping is not None:
            self.mapping.madvise(mmap.MADV_DONTNEED)  # The pages stay in the system's cache, not in this process.
        return taken
