"""The network that segments and screens. It ships as a graph, so this code is needed only to train it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.layers.over_time import as_frames, as_image, block, state_loss
from pcgflow.models.architectures.network import Network, Shapes

QUALITY = HEARTBEAT + 1
"""The last column of the logits."""
UNKNOWN_STATE, NO_HEART, POOR = -1, -2, -3
"""What stands in a frame's phase where it has none."""
_CHANNELS = 64
_EDGE_CHANNELS = 32
_DILATIONS = (1, 2, 4, 8, 16, 24, 8, 2)
_BLOCK_FRAMES, _NEARBY_BLOCKS = 10, 15
_FLOOR_SHARE = 3e-3
_STATE_WEIGHT = 3
_QUALITY_WEIGHT = 0.4
_HEART_WEIGHT = 2
"""Refusing a heart is worse than judging a noise, which the classifier calls no murmur."""
_SHORT_SHARE = 0.3
"""Of the training batches, those that are cut to a beat or three, as many recordings are."""
_SHORT_FRAMES = (60, 160)


def in_blocks(values: Tensor) -> Tensor:
    """Return the mean of each fifth of a second of (examples, frames, width), as an image."""
    padded = torch.cat([values, values[:, -1:].expand(-1, _BLOCK_FRAMES, -1)], 1)
    return functional.avg_pool2d(as_image(padded), (1, _BLOCK_FRAMES))


def in_frames(blocks: Tensor, frames: int) -> Tensor:
    """Return each frame's block, which undoes the layout of `in_blocks`."""
    return as_frames(blocks).index_select(1, torch.arange(frames, device=blocks.device) // _BLOCK_FRAMES)


def smoothed(blocks: Tensor, count: int) -> Tensor:
    """Return the mean of so many blocks around each."""
    return functional.avg_pool2d(blocks, (1, count), 1, (0, count // 2), count_include_pad=False)


def _nearby_mean(values: Tensor) -> Tensor:
    return in_frames(smoothed(in_blocks(values), _NEARBY_BLOCKS), values.shape[1])


def local_levels(log_mel: Tensor) -> Tensor:
    """Return each band's level above its mean over three seconds, so that a loud stretch hides no quiet one."""
    power = log_mel.exp()
    floored = (power + _FLOOR_SHARE * _nearby_mean(power)).log()
    return floored - _nearby_mean(floored)


class Statenet(Network):
    """Gives each frame the logits of the four states, of being a heart, and of being good enough to judge.

    It finds the rhythm at half the frame rate, and places the onsets at the full one.
    """

    standardised = False

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.stem = block(shapes[0][1], _EDGE_CHANNELS)
        self.down = block(_EDGE_CHANNELS, _CHANNELS, stride=2)
        self.blocks = nn.ModuleList(block(_CHANNELS, _CHANNELS, dilation=dilation) for dilation in _DILATIONS)
        self.up = nn.Linear(_CHANNELS, _EDGE_CHANNELS)
        self.edges = block(_EDGE_CHANNELS, _EDGE_CHANNELS)
        self.head = nn.Linear(_EDGE_CHANNELS, QUALITY + 1)
        self._loss: Tensor | float = 0.0

    def frame_logits(self, log_mel: Tensor) -> Tensor:
        """Return the six logits of each frame."""
        fine = self.stem(as_image(local_levels(log_mel)))
        coarse = self.down(fine)
        for layer in self.blocks:
            coarse = coarse + layer(coarse)
        doubled = self.up(as_frames(coarse)).repeat_interleave(2, dim=1)[:, : log_mel.shape[1]]
        return self.head(as_frames(self.edges(fine + as_image(doubled))))

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        return {"logits": self.frame_logits(*inputs)[..., :QUALITY]}

    def forward(self, log_mel: Tensor, phase: Tensor | None = None, timing: Tensor | None = None) -> Tensor:
        """Return whether each example is a heart, for the training curve. The network learns from `penalty` alone."""
        if phase is not None and torch.rand(()) < _SHORT_SHARE:
            frames = int(torch.randint(*_SHORT_FRAMES, ()))
            log_mel, phase = log_mel[:, :frames], phase[:, :frames]
        logits = self.frame_logits(log_mel).float()
        self._loss = 0.0 if phase is None else _frame_loss(logits, phase)
        return logits[..., HEARTBEAT].mean(1).detach()

    def penalty(self) -> Tensor | float:
        return self._loss


def _frame_loss(logits: Tensor, phase: Tensor) -> Tensor:
    states = functional.log_softmax(logits[..., :HEARTBEAT].mT, 1)
    mark = phase[..., 0]
    is_heart, is_poor = mark != NO_HEART, mark == POOR
    # Where nobody has marked the states, the heart may well be inaudible.
    weights = torch.where(is_poor, 0.15, torch.where(mark == UNKNOWN_STATE, 0.3, 1.0))
    heartbeat = functional.binary_cross_entropy_with_logits(
        logits[..., HEARTBEAT], is_heart.float(), weights, pos_weight=weights.new_tensor(_HEART_WEIGHT)
    )
    quality_weights = torch.where(is_poor, 3.0, is_heart * weights)
    quality = functional.binary_cross_entropy_with_logits(logits[..., QUALITY], (~is_poor).float(), quality_weights)
    return _STATE_WEIGHT * state_loss(states, phase.clamp(min=UNKNOWN_STATE)) + heartbeat + _QUALITY_WEIGHT * quality
