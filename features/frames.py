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
        self._release_pages()
        return taken

    def windows(self, firsts: np.ndarray, lengths: np.ndarray, size: int) -> np.ndarray:
        """Return `size` rows from each of `firsts`. A shorter stretch is repeated, and never reads past its length."""
        taken = np.empty((len(firsts), size, self.data.shape[1]), self.data.dtype)
        for window, first, length in zip(taken, firsts.tolist(), lengths.tolist(), strict=True):
            stretch = self.data[first : first + length]
            if length == size:
                window[:] = stretch
            else:
                whole = size - size % length
                window[:whole].reshape(-1, *stretch.shape)[:] = stretch
                window[whole:] = stretch[: size - whole]
        self._release_pages()
        return taken

    def _release_pages(self) -> None:
        if sys.platform != "win32" and self.mapping is not None:
            self.mapping.madvise(mmap.MADV_DONTNEED)  # The pages stay in the system's cache, not in this process.
