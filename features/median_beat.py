"""The median beat: each band's level over one cardiac cycle. What does not repeat with the beat drops out of it."""

import numpy as np

from pcgflow.features.segmentation.timing import FRAME_HZ

STEPS = (4, 8, 4, 10)
"""In S1, systole, S2 and diastole, however long each lasts."""
STATE_OF_STEP = np.repeat(np.arange(4), STEPS)
DB_PER_LOG = 10 / np.log(10)
_PASSED = np.concatenate([(np.arange(count) + 0.5) / count for count in STEPS])
_FLOOR_QUANTILE = 0.15
_BANDS_JOINED = (1, 1, 1, 1, 2, 2, 2, 3, 3, 4, 6, 6)


def median_beat(log_mel: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Return decibels shaped (steps, bands). `cycles` has five times a row, in seconds from the first frame."""
    times = cycles[:, STATE_OF_STEP] + _PASSED * np.diff(cycles)[:, STATE_OF_STEP]
    places = np.clip(times * FRAME_HZ - 0.5, 0, len(log_mel) - 1)
    before = places.astype(int)
    earlier, later = (log_mel[frames].astype(np.float32) for frames in (before, np.ceil(places).astype(int)))
    return DB_PER_LOG * np.median(earlier + (later - earlier) * (places - before)[..., None], axis=0)


def over_floor(beat: np.ndarray) -> np.ndarray:
    """Return each band's level over its own quiet part, which no stethoscope's filter changes."""
    return beat - np.quantile(beat, _FLOOR_QUANTILE, axis=0)


def beat_features(beat: np.ndarray) -> np.ndarray:
    """Return `over_floor` in twelve bands as one row, for a regression."""
    starts = np.cumsum([0, *_BANDS_JOINED[:-1]])
    return (np.add.reduceat(over_floor(beat), starts, axis=1) / _BANDS_JOINED).ravel()


def beat_outline(beat: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for drawing, the five edges of the states in seconds, and each step's time and level over the floor."""
    lengths = np.median(np.diff(cycles), axis=0)
    edges = np.append(0, lengths.cumsum())
    levels = 10 * np.log10((10 ** (over_floor(beat) / 10)).mean(axis=1))
    return edges, edges[STATE_OF_STEP] + _PASSED * lengths[STATE_OF_STEP], levels.clip(0)
