"""From the network's frames to what can be judged. `predict` and exported models both run this code's graph."""

import math

from torch import Tensor
from torch.nn import functional

from pcgflow.corpora.recording import DIASTOLE, SYSTOLE
from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.network import Network
from pcgflow.models.training.screening.statenet import QUALITY, Statenet, nearby_mean

_SMOOTHING_BLOCKS = 5
_SHORTEST_GAP, _SHORTEST_STRETCH = 101, 51
"""In frames, so two seconds and one. At either end of a recording, half of that."""
_SURE_LOGIT = 6.0
_LEAST_LOGIT = -1.0
"""Of a second that belongs to a stretch. The stretches as a whole must do better than that."""
_NEEDED_LOGIT, _NEEDED_FOR_A_SPECK = 0.3, 1.9
_MURMUR_BANDS = slice(8, None)
"""From about 200 Hz."""
_DB = 10 / math.log(10)


def _widened(mask: Tensor, frames: int) -> Tensor:
    return functional.max_pool2d(mask[:, None, None], (1, frames), 1, (0, frames // 2))[:, 0, 0]


def _narrowed(mask: Tensor, frames: int) -> Tensor:
    return 1 - _widened(1 - mask, frames)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over the frames."""
    return (values * weights).sum(1) / (weights.sum(1) + 1e-6)


class Screener(Network):
    """A trained `Statenet`, with the limits that are fitted after its training."""

    def __init__(self, statenet: Statenet, poor_logit: float = 0.0, masked_db: float = 0.0) -> None:
        super().__init__(statenet.shapes)
        self.statenet, self.poor_logit, self.masked_db = statenet, poor_logit, masked_db

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        """Return each frame's `logits` and whether it is `usable`, and the recording's `quality` and `margin_db`.

        The quality is zero without a heart. A negative margin means that noise could hide a murmur.
        """
        (log_mel,) = inputs
        logits = self.statenet.frame_logits(log_mel)
        heartbeat = logits[..., HEARTBEAT].clamp(-_SURE_LOGIT, _SURE_LOGIT)
        usable = _usable(heartbeat)
        quality = (_mean(logits[..., QUALITY], usable) - self.poor_logit).sigmoid() * usable.amax(1)
        states = logits[..., :HEARTBEAT].softmax(2)
        pauses = (states[..., SYSTOLE] + states[..., DIASTOLE]) * usable
        margin_db = _floor_depth_db(log_mel, usable, pauses) - self.masked_db
        return {"logits": logits[..., :QUALITY], "usable": usable, "quality": quality, "margin_db": margin_db}


def _usable(heartbeat: Tensor) -> Tensor:
    """One in the stretches that sound like a heart. Short gaps are bridged, and then short stretches dropped.

    The smaller their share of the recording, the surer the network must be: in a minute of music, some seconds
    will sound like a heart by chance.
    """
    usable = (nearby_mean(heartbeat[..., None], _SMOOTHING_BLOCKS)[..., 0] > _LEAST_LOGIT).float()
    usable = _narrowed(_widened(usable, _SHORTEST_GAP), _SHORTEST_GAP)
    usable = _widened(_narrowed(usable, _SHORTEST_STRETCH), _SHORTEST_STRETCH)
    is_sure = _mean(heartbeat, usable) > _NEEDED_FOR_A_SPECK + (_NEEDED_LOGIT - _NEEDED_FOR_A_SPECK) * usable.mean(1)
    return usable * is_sure[:, None]


def _floor_depth_db(log_mel: Tensor, usable: Tensor, pauses: Tensor) -> Tensor:
    """How far the floor in the band of murmurs lies under the power of the whole sound.

    The floor is a standard deviation under the pauses' mean level: a murmur shows in the dips of a noise that comes
    and goes, while a steady hiss covers it.
    """
    levels = log_mel[..., _MURMUR_BANDS].mean(2)
    mean = _mean(levels, pauses)
    spread = (_mean((levels - mean[:, None]) ** 2, pauses) + 1e-6).sqrt()
    return _DB * ((_mean(log_mel.exp().sum(2), usable) + 1e-12).log() - (mean - spread))
