"""What is in a recording, and whether it can be judged at all, whichever model then judges it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import cast

import numpy as np

from pcgflow.common.once import computed_once
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import at_unit_peak, first_sound_s, trim_silence
from pcgflow.features.examples import Examples
from pcgflow.features.hum import Hum, find_hums
from pcgflow.features.median_beat import median_beat
from pcgflow.features.mel import mel_centres
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.features.segmentation.network import NOISES, NetworkSegmenter, usable_ranges
from pcgflow.features.segmentation.segmenter import Beats
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import FrameCache, Model

MIN_SECONDS = 0.75
POOR_BELOW = 0.5
_TWO_BEATS_S = 2.0
_NAMED_FROM = 0.9
"""The probability that a kind of noise needs for a note to name it."""


@dataclass(frozen=True)
class Screening:
    """A recording's quality from 0 to 1, and why it gets no verdict, if it gets none."""

    quality: float
    reason: str | None = None
    """A key of `REASONS` in notes.py."""
    masking: float = 0.0
    """From 0, where any murmur would be audible, to 1, where noise covers its band."""
    noise: str = "other"
    """Which of `NOISES` that is, and `other` where the judge cannot tell."""
    stretches: tuple[tuple[int, int], ...] = ()
    """The samples that hold a heart, counted from the first sound."""
    is_partial: bool = False
    """Whether the stretches leave anything out."""

    @property
    def has_heartbeat(self) -> bool:
        """Whether any of it holds a heart."""
        return bool(self.stretches)

    @property
    def usable_seconds(self) -> float:
        """How long the stretches are together."""
        return round(sum(end - start for start, end in self.stretches) / RATE_HZ, 2)


def joined_stretches(samples: np.ndarray, stretches: Iterable[tuple[int, int]]) -> np.ndarray:
    """Return what a model judges of a recording that is only partly usable."""
    trimmed = trim_silence(samples)
    return np.concatenate([trimmed[start:end] for start, end in stretches])


class Analysis:
    """One recording, and what the networks make of it. Each part is computed once."""

    def __init__(self, samples: np.ndarray, segmenter: NetworkSegmenter | None = None) -> None:
        self.samples = samples
        self._segmenter = segmenter or shipped_network()
        self._frames: FrameCache = {}
        """Of the usable stretches."""
        self._examples: dict[Hashable, Examples] = {}
        self._outputs: dict[Hashable, dict[str, np.ndarray]] = {}

    @computed_once
    def _trimmed(self) -> np.ndarray:
        return trim_silence(self.samples)

    @property
    def sound_seconds(self) -> float:
        """How long it is without the silence at its ends."""
        return len(self._trimmed) / RATE_HZ

    @computed_once
    def hums(self) -> list[Hum | None]:
        """The mains hum in each part of it."""
        return find_hums(at_unit_peak(self._trimmed))

    @computed_once
    def log_mel(self) -> np.ndarray:
        """The frames that the segmenter's network reads, which count from the first sound."""
        return self._segmenter.frames(at_unit_peak(self._trimmed), self.hums)

    @computed_once
    def network_outputs(self) -> dict[str, np.ndarray]:
        """What the segmenter's network gives for `log_mel`."""
        return self._segmenter.outputs(self.log_mel)

    @computed_once
    def beats(self) -> Beats:
        """Its states and heart rate."""
        return self._segmenter.with_outputs(self.samples, self.network_outputs)

    @computed_once
    def median_beat(self) -> np.ndarray | None:
        """Decibels shaped (steps, bands) over one typical cycle, or None without a whole one."""
        cycles = self.beats.cycles()
        return median_beat(self.log_mel, cycles - first_sound_s(self.samples)) if len(cycles) else None

    @property
    def band_hz(self) -> np.ndarray:
        """The centres of the bands of `log_mel` and `median_beat`."""
        return mel_centres(*self._segmenter.front_end.mel_layout[2:])

    @computed_once
    def screening(self) -> Screening:
        """Whether it can be judged, and which stretches of it."""
        count = len(self._trimmed)
        if not count:
            return Screening(0.0, "silence")
        too_short = Screening(0.0, "too_short")
        if count < MIN_SECONDS * RATE_HZ:
            return too_short
        outputs, hop = self.network_outputs, self._segmenter.front_end.hop
        frames = len(outputs["usable"])
        stretches = tuple(
            (start * hop, count if end == frames else end * hop) for start, end in usable_ranges(outputs["usable"])
        )
        if not stretches:
            return too_short if count < _TWO_BEATS_S * RATE_HZ else Screening(0.0, "no_heartbeat")
        quality = float(outputs["quality"])
        reason = "out_of_range" if outputs["out_of_range"] else "too_noisy" if quality < POOR_BELOW else None
        noise = NOISES[outputs["noise"].argmax()] if outputs["noise"].max() >= _NAMED_FROM else "other"
        is_partial = stretches != ((0, count),)
        return Screening(round(quality, 3), reason, float(outputs["masking"]), noise, stretches, is_partial)

    def unusable_spans(self) -> np.ndarray:
        """Return rows of start and end, in seconds, for all that is not judged."""
        edges = np.ravel(self.screening.stretches) / RATE_HZ + first_sound_s(self.samples)
        spans = np.concatenate([[0], edges, [len(self.samples) / RATE_HZ]]).reshape(-1, 2)
        return spans[spans[:, 1] - spans[:, 0] > 1 / RATE_HZ]

    def examples(self, model: Model) -> Examples:
        """Return a model's examples of the usable stretches, joined. Without any, they are of the whole recording."""
        plan = model.card.plan
        key = (plan.recipe.cut, tuple(plan.stores))
        if model.segmenter:  # Each such model has cycles of its own.
            return self._cut(model)
        if key not in self._examples:
            self._examples[key] = self._cut(model)
        return self._examples[key]

    def _cut(self, model: Model) -> Examples:
        if self.screening.is_partial:
            return model.examples(joined_stretches(self.samples, self.screening.stretches), self._frames)
        if "log_mel" in vars(self):
            self._frames[self._segmenter.front_end] = self.log_mel
        return model.examples(self.samples, self._frames)

    def outputs_of(self, model: Model) -> dict[str, np.ndarray]:
        """Return the outputs of a model that has a graph, for each of its `examples`."""
        network, plan = cast(GraphNetwork, model.network), model.card.plan
        key = (network.graph.metadata["weights"], plan.recipe.cut, tuple(plan.stores))
        if key not in self._outputs:
            self._outputs[key] = network.outputs(self.examples(model))
        return self._outputs[key]
