"""The learnt segmenter: a network gives each frame's state, and whether it belongs to a heartbeat at all.

It reads pcgnet's log-mel frames. Dilated convolutions find the rhythm at 25 frames a second, and one more places the
onsets at 50. The states are decoded as Springer's are, with the same durations. The confidence is a regression on how
far the network agrees with that path, and takes the sound for a heart.
"""

import base64
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from pcgflow.common.files import write_json
from pcgflow.common.graphs import Graph
from pcgflow.common.numeric import log_softmax, logit
from pcgflow.corpora.recording import S1, S2
from pcgflow.features import spectra
from pcgflow.features.conditioning import condition, scale, sounding_part, sounding_stretches
from pcgflow.features.hum import Hum
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.search import best_path
from pcgflow.features.segmentation.segmenter import GAP_S, Beats, Segmenter, Stretch
from pcgflow.features.segmentation.timing import FRAME_HZ

FORMAT = 4
"""Earlier graphs only segment. That of format 2 gives `logits` alone, and takes at most a window of frames."""
SHIPPED = Path(__file__).with_name("network.json")
HEARTBEAT = 4
"""The column of the network's logits after those of the four states."""
NOISES = ("voices", "breathing", "hiss", "rumble", "other")
"""The kinds that the output `noise` has a probability for."""
WINDOW_FRAMES = 12 * FRAME_HZ
OVERLAP_FRAMES = 2 * FRAME_HZ
_WINDOWS_AT_ONCE = 16
_SUREST_LOGIT = 6


def log_mel(samples: np.ndarray, front_end: FrontEnd, bank: np.ndarray) -> np.ndarray:
    """Return the network's input, which is what a store with that front end holds."""
    return _log_mel_of_part(sounding_part(samples), None, front_end, bank)


def _log_mel_of_part(
    sound: np.ndarray, hums: list[Hum | None] | None, front_end: FrontEnd, bank: np.ndarray
) -> np.ndarray:
    power = spectra.mel_power(scale(condition(sound, front_end, hums), sound, front_end), front_end, bank)
    return spectra.log_power(power).astype(np.float16)


@dataclass(frozen=True)
class NetworkSegmenter(Segmenter):
    """The trained network, with its front end."""

    graph: Graph
    front_end: FrontEnd
    bank: np.ndarray
    confidence_weights: np.ndarray
    seen_groups: frozenset[str] = frozenset()
    """Hashes of the people that it has learnt from."""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """Return the segmenter that `save` wrote as `stored`."""
        front_end = FrontEnd.model_validate(stored["front_end"])
        bank = np.frombuffer(base64.b64decode(stored["bank"]), "<f4").reshape(-1, front_end.mels)
        graph = Graph(base64.b64decode(stored["graph"]))
        return cls(graph, front_end, bank, np.array(stored["confidence"]), frozenset(stored["heard_groups"].split()))

    def save(self, path: Path) -> None:
        stored = {
            "format": FORMAT,
            "method": "network",
            "front_end": self.front_end.model_dump(),
            "confidence": self.confidence_weights.tolist(),
            "heard_groups": " ".join(sorted(self.seen_groups)),
            "bank": base64.b64encode(self.bank.astype("<f4").tobytes()).decode(),
            "graph": base64.b64encode(self.graph.content).decode(),
        }
        write_json(path, stored)

    @property
    def judges_range(self) -> bool:
        return "out_of_range" in self.graph.output_names

    def frames(self, part: np.ndarray, hums: list[Hum | None] | None = None) -> np.ndarray:
        """Return the network's input for a recording's `sounding_part`, whose `hums` may be known."""
        return _log_mel_of_part(part, hums, self.front_end, self.bank)

    def outputs(self, frames: np.ndarray) -> dict[str, np.ndarray]:
        """Return five `logits` for each frame and whether it is `usable`, and four results for all of them.

        Those are the `quality`, which is zero without a clear heart; the `masking` of the band of murmurs from 0 to
        1; the probability of each kind of `noise`; and whether the heart's rate is `out_of_range`.
        """
        if "usable" in self.graph.output_names:
            return {name: values[0] for name, values in self.graph(frames[None]).items()}
        return {"logits": self._logits_in_windows(frames), "usable": np.ones(len(frames))}

    def _logits_in_windows(self, frames: np.ndarray) -> np.ndarray:
        count = max(1, math.ceil((len(frames) - OVERLAP_FRAMES) / (WINDOW_FRAMES - OVERLAP_FRAMES)))
        size = math.ceil((len(frames) + (count - 1) * OVERLAP_FRAMES) / count)
        starts = np.linspace(0, len(frames) - size, count).astype(int)
        batches = np.split(starts, range(_WINDOWS_AT_ONCE, count, _WINDOWS_AT_ONCE))
        logits = np.concatenate([self.graph(frames[batch[:, None] + np.arange(size)])["logits"] for batch in batches])
        places = np.arange(len(frames))
        nearest = np.searchsorted((starts[1:] + starts[:-1] + size) / 2, places)
        return logits[nearest, places - starts[nearest]]

    def decode(self, samples: np.ndarray) -> Stretch:
        return decode_logits(self.outputs(self.frames(sounding_part(samples)))["logits"])

    def decode_parts(self, samples: np.ndarray) -> list[tuple[int, Stretch]]:
        return _decode_usable(self.outputs(self.frames(sounding_part(samples))))

    def with_outputs(self, samples: np.ndarray, outputs: dict[str, np.ndarray]) -> Beats:
        """Segment a recording whose `outputs` are known already."""
        stretches = sounding_stretches(samples, GAP_S)
        return self._beats(
            samples, stretches, self.decode_parts if len(stretches) > 1 else lambda _: _decode_usable(outputs)
        )


def usable_ranges(usable: np.ndarray) -> list[list[int]]:
    """Return the first frame and the end frame of each run of usable ones."""
    return np.flatnonzero(np.diff(usable, prepend=0, append=0)).reshape(-1, 2).tolist()


def _decode_usable(outputs: dict[str, np.ndarray]) -> list[tuple[int, Stretch]]:
    """Where nothing is usable all is decoded, and the confidence tells whether that is worth anything."""
    ranges = usable_ranges(outputs["usable"]) or [[0, len(outputs["usable"])]]
    is_out_of_range = bool(outputs.get("out_of_range"))
    return [
        (start, replace(decode_logits(outputs["logits"][start:end]), is_out_of_range=is_out_of_range))
        for start, end in ranges
    ]


def decode_logits(logits: np.ndarray) -> Stretch:
    """Return the best path. Its evidence is how far the network agrees with it, and takes the sound for a heart."""
    emissions = log_softmax(logits[:, :HEARTBEAT].astype(float))
    chances = np.exp(emissions)
    path = best_path(emissions, chances[:, S1] + chances[:, S2], trusts_frames=True)
    agreement = chances[np.arange(len(chances)), path.states]
    heartbeat = logits[:, HEARTBEAT].clip(-_SUREST_LOGIT, _SUREST_LOGIT)
    evidence = [[logit(agreement[window].mean().clip(0.01, 0.99)), heartbeat[window].mean()] for window in path.windows]
    return Stretch(path.segments, path.window_of_frame, path.cycles, np.array(evidence))
