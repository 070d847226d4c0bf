"""The time from beat to beat, from the network's own frames. The decoder would make the rhythm steady."""

import numpy as np

from pcgflow.common.numeric import log_softmax
from pcgflow.corpora.recording import S1, S2
from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.features.segmentation.timing import FRAME_HZ

IRREGULAR_FROM = 0.17
"""Of the RMSSD over the mean cycle."""
_LEAST_CHANCE, _LEAST_FRAMES = 0.4, 1.5
_LONGEST_CYCLE_S = 3


def _sounds(chances: np.ndarray, state: int) -> np.ndarray:
    """Rows of the middle of each sound, in seconds, and its state."""
    of_state = chances[:, state].astype(float)  # The running sums grow too large for float32.
    runs = np.flatnonzero(np.diff(of_state > _LEAST_CHANCE, prepend=False, append=False)).reshape(-1, 2)
    mass, moment = (
        np.diff(np.append(0, values.cumsum())[runs])[:, 0] for values in (of_state, of_state * np.arange(len(of_state)))
    )
    middles = (moment / mass)[mass >= _LEAST_FRAMES] / FRAME_HZ
    return np.column_stack([middles, np.full(len(middles), state)])


def cycle_lengths(logits: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return the seconds from each S1 to the next. They are NaN unless exactly one S2 lies between the two."""
    chances = np.exp(log_softmax(logits[:, :HEARTBEAT])) * usable[:, None]
    sounds = np.concatenate([_sounds(chances, S1), _sounds(chances, S2)])
    times, states = sounds[np.argsort(sounds[:, 0])].T
    firsts = np.flatnonzero(states == S1)
    lengths = np.diff(times[firsts])
    return np.where((np.diff(firsts) == 2) & (lengths < _LONGEST_CYCLE_S), lengths, np.nan)


def rmssd_s(lengths: np.ndarray, fewest: int = 2) -> float | None:
    """Return the root mean square of the differences between successive cycles, if there are `fewest` of those."""
    differences = np.diff(lengths)
    differences = differences[~np.isnan(differences)]
    return float(np.sqrt(np.mean(differences**2))) if len(differences) >= fewest else None
