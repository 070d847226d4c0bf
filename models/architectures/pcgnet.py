"""pcgnet, our own architecture, for stethoscopes that it has never heard.

A stethoscope multiplies each band by a constant, which taking away the band's mean undoes. Dilated convolutions
then learn where in the cardiac cycle each frame lies, and the verdict rests on what is heard in each state.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.models.architectures.layers.blocks import dense
from pcgflow.models.architectures.layers.fast import Dropout
from pcgflow.models.architectures.network import Network, Shapes
from pcgflow.models.architectures.pcgnet_numpy import DILATIONS, FLOOR, STATES, VARIANCE_FLOOR

CHANNELS = 48
_AUXILIARY_WEIGHT = 0.5


def _block(inputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    """Over time, as an image of one row with channels innermost: the layout of the fastest kernels."""
    convolution = nn.Conv2d(inputs, CHANNELS, (1, 3), (1, stride), (0, dilation), (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(CHANNELS), nn.ReLU(inplace=True))


class Pcgnet(Network):
    standardised = False

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        bands = shapes[0][1]
        self.stem = nn.Sequential(_block(bands), _block(CHANNELS, stride=2))
        self.blocks = nn.ModuleList(_block(CHANNELS, dilation=dilation) for dilation in DILATIONS)
        self.marks = nn.Linear(CHANNELS, STATES + 1)
        """Per frame, the logits of the four states and of the attention. Saved weights know it by this name."""
        pooled = STATES * (CHANNELS + bands) + 2 * CHANNELS
        self.head = nn.Sequential(Dropout(0.2), *dense(pooled, 32), nn.Linear(32, 1))
        self._state_loss: Tensor | float = 0.0

    def levels(self, log_mel: Tensor) -> Tensor:
        """Return each band's level above its own mean."""
        floored = (log_mel.exp() + FLOOR).log()
        return floored - floored.mean(1, keepdim=True)

    def forward(self, log_mel: Tensor, phase: Tensor | None = None) -> Tensor:
        """`phase` is the auxiliary target, in training only."""
        levels = self.levels(log_mel)
        hidden = self.stem(levels[:, None].permute(0, 3, 1, 2))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        frames = hidden.permute(0, 2, 3, 1).squeeze(1)
        states, attention = self.marks(frames).float().transpose(1, 2).contiguous().split(STATES, dim=1)
        states = states.log_softmax(1)
        self._state_loss = 0.0 if phase is None else _state_loss(states, phase[:, ::2, 0])
        weights = states.exp() * 2 * attention.sigmoid()
        weights = weights / (weights.sum(2, keepdim=True) + 1)
        mean = frames.mean(1, keepdim=True)
        centred = frames - mean
        spread = ((centred * centred).mean(1, keepdim=True) + VARIANCE_FLOOR).sqrt()
        pooled = (weights @ frames, weights @ levels[:, ::2], mean, spread)
        return self.head(torch.cat([part.flatten(1) for part in pooled], 1))[:, 0]

    def penalty(self) -> Tensor | float:
        return _AUXILIARY_WEIGHT * self._state_loss


def _state_loss(states: Tensor, phase: Tensor) -> Tensor:
    """A frame whose phase is unknown costs nothing."""
    targets = phase.floor().clamp(max=STATES - 1).long()
    return functional.nll_loss(states, targets, ignore_index=-1, reduction="sum") / targets.numel()
