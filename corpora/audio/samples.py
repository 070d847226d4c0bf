"""Decoded audio, as every later step takes it."""

from dataclasses import dataclass

import numpy as np

RATE_HZ = 2000
"""Every front end starts from this rate, which holds all of a heart sound."""


@dataclass(frozen=True)
class Audio:
    """One channel of float32 samples at `RATE_HZ`."""

    samples: np.ndarray

    @property
    def seconds(self) -> float:
        """Return the duration."""
        return len(self.samples) / RATE_HZ
