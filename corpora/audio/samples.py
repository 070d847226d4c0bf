"""Decoded audio, as every later step takes it."""

import hashlib
from dataclasses import dataclass

import numpy as np

from pcgflow.common.hashing import DIGEST_LENGTH

RATE_HZ = 2000
"""Every front end starts from this rate, which holds all of a heart sound."""
FULL_BAND_RATE_HZ = 500
"""Below this rate, as on fetal monitors, a file has the beats but not the band of murmurs."""


@dataclass(frozen=True)
class Audio:
    """One channel of float32 samples at `RATE_HZ`."""

    samples: np.ndarray
    notes: tuple[str, ...] = ()
    """What was wrong with the file, and was mended or left out."""
    source_rate_hz: float = RATE_HZ

    @property
    def missing_band(self) -> str | None:
        """Return why no murmur can be heard in it, if its rate is too low."""
        if self.source_rate_hz >= FULL_BAND_RATE_HZ:
            return None
        rate = self.source_rate_hz
        return f"the band of murmurs is missing: a rate of {rate:g} Hz holds nothing above {rate / 2:.0f} Hz"

    @property
    def digest(self) -> str:
        """Return the hash that tells identical audio, whatever its file's format."""
        return hashlib.sha256(self.samples.tobytes()).hexdigest()[:DIGEST_LENGTH]

    @property
    def seconds(self) -> float:
        """Return the duration."""
        return len(self.samples) / RATE_HZ
