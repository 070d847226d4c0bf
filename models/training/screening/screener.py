"""From the network's frames to what can be judged. `predict` and exported models both run this code's graph.

Stretches are found in blocks of a fifth of a second, and lengths here count those.
"""

import torch
from torch import Tensor
from torch.nn import functional

from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.network import Network
from pcgflow.models.training.screening.judge import Judge, summary
from pcgflow.models.training.screening.statenet import QUALITY, Statenet, in_blocks, in_frames, smoothed

_SMOOTHING, _EDGE_SMOOTHING = 5, 3
_SHORTEST_GAP, _SHORTEST_STRETCH = 11, 5
"""At either end of a recording, half of that."""
_BOTH_MARGINS = 5
"""A stretch may reach a little into what lies beside the heart, so the judge leaves out half of this at each edge."""
_SURE_LOGIT = 6.0
_LEAST_LOGIT = -1.0
"""Of a second that belongs to a stretch. The stretches as a whole must do better than that."""
_NEEDED_LOGIT, _NEEDED_FOR_A_SPECK = 0.3, 1.2
_DROWNED_LOGIT, _DROWNED_SUM = -1.1, 10.0
"""Steady noise stays under this logit. What exceeds it by so much in all may be a heart that a noise drowns."""
_TRACE_LOGIT = -2.0
"""The judge knows generated traces only, and is less sure of real ones. Real hearts lie far under this."""
_UNMASKED, _MASKED = 0.1, 0.92
"""The judge never answers 0 or 1, so these count as such. The model card says what guided them."""


def _widened(mask: Tensor, blocks: int) -> Tensor:
    return functional.max_pool2d(mask, (1, blocks), 1, (0, blocks // 2))


def _narrowed(mask: Tensor, blocks: int) -> Tensor:
    return 1 - _widened(1 - mask, blocks)


def _bridged(mask: Tensor) -> Tensor:
    return _narrowed(_widened(mask, _SHORTEST_GAP), _SHORTEST_GAP)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over time, which is the last axis and is kept."""
    return (values * weights).sum(-1, keepdim=True) / (weights.sum(-1, keepdim=True) + 1e-6)


class Screener(Network):
    """A trained `Statenet`, with the judge and the limit of quality that are fitted after its training."""

    def __init__(self, statenet: Statenet, judge: Judge | None = None, poor_logit: float = 0.0) -> None:
        super().__init__(statenet.shapes)
        self.statenet, self.judge, self.poor_logit = statenet, judge, poor_logit

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        """Return what `NetworkSegmenter.outputs` lists. Without a judge, return what it is fitted on."""
        (log_mel,) = inputs
        logits = self.statenet.frame_logits(log_mel)
        heartbeat = in_blocks(logits[..., HEARTBEAT:QUALITY].clamp(-_SURE_LOGIT, _SURE_LOGIT))
        stretches = _stretches(heartbeat)
        masks = torch.cat([stretches, _narrowed(stretches, _BOTH_MARGINS)], 1)
        usable, inner = in_frames(masks, log_mel.shape[1]).unbind(2)
        quality_logit = _mean(logits[..., QUALITY], usable)[:, 0]
        summaries = summary(log_mel, logits, inner)
        if self.judge is None:
            return {"summary": summaries, "quality_logit": quality_logit, "has_heart": usable.amax(1)}
        judged = self.judge(summaries)
        is_sound = judged.is_trace < _TRACE_LOGIT
        has_heart = usable.amax(1) * is_sound
        is_drowned = (1 - has_heart) * ((heartbeat - _DROWNED_LOGIT).flatten(1).sum(1) > _DROWNED_SUM)
        return {
            "logits": logits[..., :QUALITY],
            "usable": torch.maximum(usable, is_drowned[:, None]) * is_sound[:, None],
            "quality": (quality_logit - self.poor_logit).sigmoid() * has_heart,
            "masking": ((judged.masking.sigmoid() - _UNMASKED) / (_MASKED - _UNMASKED)).clamp(0, 1),
            "noise": judged.noise.softmax(1),
            "out_of_range": (judged.is_out_of_range > 0) * usable.amax(1),
        }


def _stretches(heartbeat: Tensor) -> Tensor:
    """One in the blocks that sound like a heart. Short gaps are bridged, and then short stretches dropped.

    The smaller their share of the recording, the surer the network must be: in a minute of music, some seconds
    will sound like a heart by chance.
    """
    usable = _bridged((smoothed(heartbeat, _SMOOTHING) > _LEAST_LOGIT).float())
    usable = _widened(_narrowed(usable, _SHORTEST_STRETCH), _SHORTEST_STRETCH)
    needed = _NEEDED_FOR_A_SPECK + (_NEEDED_LOGIT - _NEEDED_FOR_A_SPECK) * usable.mean(-1, keepdim=True)
    return _trimmed(usable * (_mean(heartbeat, usable) > needed), heartbeat)


def _trimmed(usable: Tensor, heartbeat: Tensor) -> Tensor:
    """Where something is left out, the stretches end at the last clear beat. A second of hiss can hide a murmur."""
    clear = _bridged(usable * (smoothed(heartbeat, _EDGE_SMOOTHING) > 0))
    is_trimmed = (1 - usable).amax(-1, keepdim=True) * clear.amax(-1, keepdim=True)
    return usable * (clear * is_trimmed + 1 - is_trimmed)
