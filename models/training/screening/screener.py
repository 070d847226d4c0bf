"""From the network's frames to what can be judged. `predict` and exported models both run this code's graph."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from pcgflow.corpora.recording import DIASTOLE, S1, S2, SYSTOLE
from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.network import Network
from pcgflow.models.training.screening.statenet import QUALITY, Statenet, nearby_mean

_SMOOTHING_BLOCKS = 5
_SHORTEST_GAP, _SHORTEST_STRETCH = 101, 101
"""In frames, so two seconds. At either end of a recording, half of that."""
_SURE_LOGIT = 6.0
_LEAST_LOGIT = -1.0
"""Of a second that belongs to a stretch. The stretches as a whole must do better than that."""
_NEEDED_LOGIT, _NEEDED_FOR_A_SPECK = 0.3, 2.3
_MURMUR_BANDS = slice(8, None)
"""From about 200 Hz."""
_QUIET_FLOOR_DB = 28
"""On validation recordings, white noise 10 dB under the heart leaves a floor 23 to 27 dB under S1 in each band."""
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
        margin_db = _audibility_db(log_mel, logits[..., :HEARTBEAT].softmax(2) * usable[..., None]) - self.masked_db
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


def _audibility_db(log_mel: Tensor, states: Tensor) -> Tensor:
    """How far S1 or S2 rise over the quieter pause in the band of murmurs, where a murmur would have to rise too.

    Many stethoscopes pass little of S1 and S2 there. So a floor far under the whole heart sound counts as well.
    """
    spectra = _DB * (states.mT @ log_mel) / (states.sum(1)[..., None] + 1e-6)
    sounds, floor = (
        torch.maximum(spectra[:, S1], spectra[:, S2]),
        torch.minimum(spectra[:, SYSTOLE], spectra[:, DIASTOLE]),
    )
    contrast = (sounds - floor)[:, _MURMUR_BANDS].mean(1)
    depth = _DB * (sounds / _DB).exp().sum(1).log() - floor[:, _MURMUR_BANDS].mean(1)
    return contrast + (depth - _QUIET_FLOOR_DB).relu()
