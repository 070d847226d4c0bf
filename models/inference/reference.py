"""A model's answer to two generated signals, which is saved with it and must come out again when it is loaded."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Self

import numpy as np

from pcgflow.common.errors import PcgflowError
from pcgflow.common.numeric import expit
from pcgflow.common.settings import Settings
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.custom import FeatureError
from pcgflow.features.frontend import extract
from pcgflow.features.params import CYCLES, FrontEnd
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.models.inference.combining import Scores, clipped_logits
from pcgflow.models.params import Plan

LOGIT_TOLERANCE = 0.003
"""Absolute, plus this share of the logit. It leaves room for another machine's rounding."""
TREE_TOLERANCE = 0.1
"""In probability, for trees, where rounding can send an example down another branch."""
_FRAME_TOLERANCE = 0.005
_VALUES_PER_STORE = 24


@cache
def reference_signals() -> tuple[np.ndarray, np.ndarray]:
    """Return a quiet heartbeat, and a noisier one with a murmur.

    Saved models hold their predictions to exactly these samples, so they must never change. That is why they use
    neither the simulator nor NumPy's random numbers.
    """
    times = np.arange(6 * RATE_HZ) / RATE_HZ
    noise = np.frombuffer(hashlib.shake_128(b"pcgflow").digest(len(times)), np.uint8) / 127.5 - 1

    def pulse(at_s: float, width_s: float) -> np.ndarray:
        return np.exp(-(((times % 0.83 - at_s) / width_s) ** 2))

    s1 = pulse(0.2, 0.035) * np.sin(2 * np.pi * 47 * times)
    s2 = pulse(0.52, 0.025) * np.sin(2 * np.pi * 73 * times) * 0.7
    murmur = pulse(0.36, 0.07) * np.convolve(noise, [0.1, 0.2, 0.1], "same")
    return (s1 + s2 + 0.01 * noise).astype(np.float32), (s1 + s2 + murmur + 0.04 * noise).astype(np.float32)


def reference_frames(
    stores: Mapping[str, FrontEnd], segmenter: Segmenter | None = None, banks: Mapping[str, np.ndarray] | None = None
) -> list[dict[str, np.ndarray]]:
    """Return the frames of each reference signal."""
    try:
        return [extract(signal, stores, segmenter, banks) for signal in reference_signals()]
    except FeatureError as error:
        raise PcgflowError(f"For a generated test signal, {error}") from None


class Reference(Settings):
    """What a model makes of the reference signals."""

    logits: list[float]
    """Of every example, and then of each signal as a whole. They follow again for each chest site with a head."""
    frames: dict[str, list[float]]
    """Some values of each store, which serve only to tell where a difference comes from."""

    @classmethod
    def of(cls, frames: Sequence[Mapping[str, np.ndarray]], *scores: Scores) -> Self:
        """Summarise the frames and the scores of the signals."""
        logits = clipped_logits(np.concatenate([part for each in scores for part in (*each.chunks, each.mean)]))
        picked = {}
        for store in frames[0]:
            values = np.concatenate([of_signal[store].ravel() for of_signal in frames]).astype(float)
            places = np.linspace(0, len(values) - 1, min(len(values), _VALUES_PER_STORE)).astype(int)
            picked[store] = values[places].round(4).tolist()
        return cls(logits=logits.round(4).tolist(), frames=picked)

    def difference(self, saved: "Reference", plan: Plan) -> str | None:
        """Return the part of the model that keeps this from being the saved answer, or None if it is that."""
        if _close(self.logits, saved.logits, LOGIT_TOLERANCE):
            return None
        if plan.layers.has_trees and len(self.logits) == len(saved.logits):
            largest = np.abs(expit(self.logits) - expit(saved.logits)).max()
            if largest <= TREE_TOLERANCE:
                return None
        for store, values in self.frames.items():
            if not _close(values, saved.frames.get(store, []), _FRAME_TOLERANCE):
                if store == CYCLES:
                    return "the segmenter finds other cycles"
                if plan.front_ends[store].is_custom:
                    return f"the feature function {plan.front_ends[store].frames} gives other frames"
                return f"revision {plan.front_ends[store].revision} of the front end {store} gives other frames"
        return f"its weights or card, or the code of revision {plan.revision} of {plan.architecture}, have changed"


def _close(now: list[float], saved: list[float], tolerance: float) -> bool:
    return len(now) == len(saved) and np.allclose(now, saved, rtol=tolerance, atol=tolerance)
