"""Springer's segmenter: a logistic regression per state on four envelopes.

It is written from the description in Springer, Tarassenko and Clifford, "Logistic Regression-HSMM-Based Heart Sound
Segmentation", IEEE TBME 63(4), 2016, and differs from the original in these ways:

- Each 10 s window is decoded under several candidate rates, for children, drifting rates and short clips.
- A cycle whose half repeats as well is penalised, since loud murmurs otherwise halve the rate.
- S1 and S2 shorten above 100 bpm, and a diastole may be far off its mean.
- The regressions see 100 ms on either side, and envelopes are z-scored over a sliding 6 s.
- Sound between gaps of digital silence is decoded on its own.
- A further regression gives each window a confidence, and windows under 0.05 get no states.

The `segment` stage trains it on PhysioNet's training split and on sped-up copies. It was not trained against speech or
music, and a regular knocking can pass for a heartbeat.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcgflow.common.files import write_json
from pcgflow.corpora.recording import DIASTOLE, S1, S2, SYSTOLE
from pcgflow.features.segmentation.envelopes import condition, envelopes, standardise
from pcgflow.features.segmentation.search import best_path
from pcgflow.features.segmentation.segmenter import Segmenter, Stretch

FORMAT = 1
SHIPPED = Path(__file__).with_name("springer.json")
CONTEXT = 5
"""Frames on either side that the regressions see."""
_EMISSION_WEIGHT = 0.7
"""Neighbouring frames share their context, so each counts for less than one observation."""


def with_context(scores: np.ndarray) -> np.ndarray:
    """Return each frame's envelopes beside those of its neighbours."""
    padded = np.pad(scores, ((CONTEXT, CONTEXT), (0, 0)), mode="edge")
    return sliding_window_view(padded, 2 * CONTEXT + 1, axis=0).reshape(len(scores), -1)


@dataclass(frozen=True)
class SpringerSegmenter(Segmenter):
    """The trained regressions."""

    emission_weights: np.ndarray
    """One logistic regression per state in each column, the intercepts in the last row."""
    confidence_weights: np.ndarray
    trained_on: tuple[str, ...] = ()

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """Return the segmenter that `save` wrote as `stored`."""
        return cls(np.array(stored["emissions"]), np.array(stored["confidence"]), tuple(stored["trained_on"]))

    def save(self, path: Path) -> None:
        weights = {"emissions": self.emission_weights.tolist(), "confidence": self.confidence_weights.tolist()}
        write_json(path, {"format": FORMAT, "trained_on": self.trained_on, **weights})

    def decode(self, samples: np.ndarray) -> Stretch:
        amplitudes = envelopes(condition(samples))
        scores = standardise(amplitudes)
        logits = with_context(scores) @ self.emission_weights[:-1].astype(np.float32) + self.emission_weights[-1]
        emissions = -_EMISSION_WEIGHT * np.logaddexp(0, -logits)
        path = best_path(emissions, scores[:, 0])
        fit = emissions[np.arange(len(scores)), path.states] / _EMISSION_WEIGHT
        level = np.log(amplitudes[:, 0])
        evidence = [
            _evidence(fit[window], level[window], path.states[window], periodicity, cycle)
            for window, periodicity, cycle in zip(path.windows, path.periodicity, path.cycles, strict=True)
        ]
        return Stretch(path.segments, path.window_of_frame, path.cycles, np.array(evidence))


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
