"""Whether a recording can be judged at all, whichever model then judges it."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np

from pcgflow.common.numeric import expit, log_softmax, logit
from pcgflow.common.settings import Settings
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import at_unit_peak, trim_silence
from pcgflow.features.hum import Hum, find_hums
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.features.segmentation.network import HEARTBEAT, NetworkSegmenter
from pcgflow.features.segmentation.segmenter import Beats
from pcgflow.features.segmentation.timing import FRAME_HZ, periodicity
from pcgflow.features.voicing import voicing
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import FrameCache, Model

SHIPPED = SHIPPED_FOLDER / "screening" / "screening.json"
MIN_SECONDS = 0.75
POOR_BELOW = 0.5
SILENT_LOG_POWER = -13
CERTAIN_LOGIT = 4.5
FRAMES_TO_BE_CERTAIN = 3 * FRAME_HZ
MOSTLY_VOICED, NEARLY_ALL_VOICED = 0.4, 0.8
WHISPER = 0.95
"""The share of a whisper's power that lies above the heart sounds."""
HEART_BANDS = 20
"""Up to about 450 Hz."""
FLOOR_SHARE = 3e-3
PERIODIC_FRAMES = 20 * FRAME_HZ
"""The rate drifts, so a long recording is taken in parts."""
_NO_HEARTBEAT = "no clear heartbeat: it sounds like noise, speech or music"
_ADVICE = "a poor recording: record again for 15 s in a quiet room, with the chest piece held still on bare skin"


class Analysis:
    """One recording, and what the segmenter's network makes of it. Each part is computed once."""

    def __init__(self, samples: np.ndarray, segmenter: NetworkSegmenter | None = None) -> None:
        self.samples = samples
        self.frames: FrameCache = {}
        self._outputs: dict[Hashable, dict[str, np.ndarray]] = {}
        self._segmenter = segmenter or shipped_network()

    @cached_property
    def screening(self) -> "Screening":
        """Whether it can be judged."""
        return shipped_screener()(self)

    def outputs_of(self, model: Model) -> dict[str, np.ndarray]:
        """Return the outputs of a model that has a graph, for each window."""
        network, plan = cast(GraphNetwork, model.network), model.card.plan
        key = (network.graph.metadata["weights"], plan.recipe.cut, plan.stores[0][1])
        if key not in self._outputs:
            self._outputs[key] = network.outputs(model.examples(self.samples, self.frames))
        return self._outputs[key]

    @cached_property
    def trimmed(self) -> np.ndarray:
        """The samples from its first sound to its last."""
        return trim_silence(self.samples)

    @cached_property
    def _part(self) -> np.ndarray:
        return at_unit_peak(self.trimmed)

    @cached_property
    def hums(self) -> list[Hum | None]:
        """The mains hum in each part of it."""
        return find_hums(self._part)

    @property
    def log_mel(self) -> np.ndarray:
        """The frames that the segmenter's network hears, which count from the first sound."""
        front_end = self._segmenter.front_end
        if front_end not in self.frames:
            self.frames[front_end] = self._segmenter.frames(self._part, self.hums)
        return self.frames[front_end]

    @cached_property
    def _logits(self) -> np.ndarray:
        return self._segmenter.logits(self.log_mel)

    @cached_property
    def _sounding_logits(self) -> np.ndarray:
        logits = self._logits
        is_sounding = (self.log_mel.astype(np.float32) > SILENT_LOG_POWER).any(axis=1)
        return logits[is_sounding] if is_sounding.any() else logits

    @cached_property
    def beats(self) -> Beats:
        """Its states and heart rate."""
        return self._segmenter.with_logits(self.samples, self._logits)

    @property
    def is_heartbeat(self) -> bool:
        """Whether most of it sounds like a heart."""
        logits = self._sounding_logits[:, HEARTBEAT]
        if not expit(logits).mean() >= 0.5:
            return False
        # The network hears no pitch, and takes words at the pace of a pulse for a loud murmur.
        is_certain = logits.mean() >= CERTAIN_LOGIT
        if is_certain and len(logits) >= FRAMES_TO_BE_CERTAIN:
            return True
        high, voiced = voicing(self.trimmed)
        if is_certain:
            return voiced <= NEARLY_ALL_VOICED
        return voiced <= MOSTLY_VOICED and high <= WHISPER

    @property
    def quality_evidence(self) -> np.ndarray:
        """How sure the network is of the states, and how well the sound repeats from beat to beat."""
        certainty = np.exp(log_softmax(self._sounding_logits[:, :HEARTBEAT]).max(axis=1)).mean()
        power = np.exp(self.log_mel[:, :HEART_BANDS].astype(np.float32))
        levels = np.log(power + FLOOR_SHARE * power.mean(axis=0))
        parts = np.array_split(levels, max(1, round(len(levels) / PERIODIC_FRAMES)))
        return np.array([logit(min(certainty, 0.99)), np.median([periodicity(part) for part in parts])])


@dataclass(frozen=True)
class Screening:
    """A recording's quality from 0 to 1, and why it gets no verdict, if it gets none."""

    quality: float
    reason: str | None = None
    has_heartbeat: bool = True


class Screener(Settings):
    """Turns a `Analysis` into a `Screening`, with a logistic regression on each part of its `quality_evidence`."""

    slopes: list[float]
    intercepts: list[float]

    def quality_logit(self, evidence: np.ndarray) -> np.ndarray:
        """The better part counts: a loud murmur blurs the states, and an irregular pulse does not repeat."""
        return (evidence * self.slopes + self.intercepts).max(axis=-1)

    def __call__(self, analysis: Analysis) -> Screening:
        count = len(analysis.trimmed)
        if not count:
            return Screening(0.0, "silence", has_heartbeat=False)
        if count < MIN_SECONDS * RATE_HZ:
            return Screening(0.0, f"too short to judge: under {MIN_SECONDS} s of sound", has_heartbeat=False)
        if not analysis.is_heartbeat:
            return Screening(0.0, _NO_HEARTBEAT, has_heartbeat=False)
        quality = float(expit(self.quality_logit(analysis.quality_evidence)))
        return Screening(round(quality, 3), _ADVICE if quality < POOR_BELOW else None)


@cache
def shipped_screener() -> Screener:
    """Return the screening that comes with the package."""
    return Screener.model_validate_json(SHIPPED.read_bytes())
