"""From the network's frames to what can be judged. `predict` and exported models both run this code's graph."""

from torch import Tensor
from torch.nn import functional

from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.network import Network
from pcgflow.models.training.screening.judge import Judge, summary
from pcgflow.models.training.screening.statenet import QUALITY, Statenet, nearby_mean

_SMOOTHING_BLOCKS, _EDGE_BLOCKS = 5, 3
_SHORTEST_GAP, _SHORTEST_STRETCH = 101, 51
"""In frames, so two seconds and one. At either end of a recording, half of that."""
_BOTH_MARGINS = 45
"""A stretch may reach a little into what lies beside the heart, so the judge leaves out half of this at each edge."""
_SURE_LOGIT = 6.0
_LEAST_LOGIT = -1.0
"""Of a second that belongs to a stretch. The stretches as a whole must do better than that."""
_NEEDED_LOGIT, _NEEDED_FOR_A_SPECK = 0.3, 1.9
_OUT_OF_RANGE_LOGIT = 0.0


def _widened(mask: Tensor, frames: int) -> Tensor:
    return functional.max_pool2d(mask[:, None, None], (1, frames), 1, (0, frames // 2))[:, 0, 0]


def _narrowed(mask: Tensor, frames: int) -> Tensor:
    return 1 - _widened(1 - mask, frames)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over the frames."""
    return (values * weights).sum(1) / (weights.sum(1) + 1e-6)


class Screener(Network):
    """A trained `Statenet`, with the judge and the limit of quality that are fitted after its training."""

    def __init__(self, statenet: Statenet, judge: Judge | None = None, poor_logit: float = 0.0) -> None:
        super().__init__(statenet.shapes)
        self.statenet, self.judge, self.poor_logit = statenet, judge, poor_logit

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        """Return what `NetworkSegmenter.outputs` lists. Without a judge, return what it is fitted on."""
        (log_mel,) = inputs
        logits = self.statenet.frame_logits(log_mel)
        usable = _usable(logits[..., HEARTBEAT].clamp(-_SURE_LOGIT, _SURE_LOGIT))
        quality_logit = _mean(logits[..., QUALITY], usable)
        summaries = summary(log_mel, logits, _narrowed(usable, _BOTH_MARGINS))
        if self.judge is None:
            return {"summary": summaries, "quality_logit": quality_logit, "has_heart": usable.amax(1)}
        judged = self.judge(summaries)
        usable = usable * (judged.is_trace < 0)[:, None]
        return {
            "logits": logits[..., :QUALITY],
            "usable": usable,
            "quality": (quality_logit - self.poor_logit).sigmoid() * usable.amax(1),
            "masking": judged.covered.sigmoid(),
            "noise": judged.noise.softmax(1),
            "out_of_range": (judged.is_out_of_range > _OUT_OF_RANGE_LOGIT) * usable.amax(1),
        }


def _usable(heartbeat: Tensor) -> Tensor:
    """One in the stretches that sound like a heart. Short gaps are bridged, and then short stretches dropped.

    The smaller their share of the recording, the surer the network must be: in a minute of music, some seconds
    will sound like a heart by chance.
    """
    usable = (nearby_mean(heartbeat[..., None], _SMOOTHING_BLOCKS)[..., 0] > _LEAST_LOGIT).float()
    usable = _narrowed(_widened(usable, _SHORTEST_GAP), _SHORTEST_GAP)
    usable = _widened(_narrowed(usable, _SHORTEST_STRETCH), _SHORTEST_STRETCH)
    is_sure = _mean(heartbeat, usable) > _NEEDED_FOR_A_SPECK + (_NEEDED_LOGIT - _NEEDED_FOR_A_SPECK) * usable.mean(1)
    return _trimmed(usable * is_sure[:, None], heartbeat)


def _trimmed(usable: Tensor, heartbeat: Tensor) -> Tensor:
    """Where something is left out, the stretches end at the last clear beat. A second of hiss can hide a murmur."""
    clear = usable * (nearby_mean(heartbeat[..., None], _EDGE_BLOCKS)[..., 0] > 0)
    clear = _narrowed(_widened(clear, _SHORTEST_GAP), _SHORTEST_GAP)
    is_trimmed = (1 - usable).amax(1, keepdim=True) * clear.amax(1, keepdim=True)
    return usable * (clear * is_trimmed + 1 - is_trimmed)
