"""The network of the learnt segmenter. It ships as a graph, so this code is needed only to train it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.architectures.layers.over_time import as_frames, as_image, band_levels, block, state_loss
from pcgflow.models.architectures.network import Network, Shapes

_CHANNELS = 64
_EDGE_CHANNELS = 32
_DILATIONS = (1, 2, 4, 8, 16, 8, 2)
_STATE_WEIGHT = 3
_SHORT_SHARE = 0.3
"""Of the training batches, those that are cut to a beat or three, as many recordings are."""
_SHORT_FRAMES = (60, 160)


class Statenet(Network):
    """Finds the rhythm at half the frame rate, and places the onsets at the full one.

    An example's logit says whether it is a heartbeat, and is the mean of its frames'.
    """

    standardised = False

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.stem = block(shapes[0][1], _EDGE_CHANNELS)
        self.down = block(_EDGE_CHANNELS, _CHANNELS, stride=2)
        self.blocks = nn.ModuleList(block(_CHANNELS, _CHANNELS, dilation=dilation) for dilation in _DILATIONS)
        self.up = nn.Linear(_CHANNELS, _EDGE_CHANNELS)
        self.edges = block(_EDGE_CHANNELS, _EDGE_CHANNELS)
        self.head = nn.Linear(_EDGE_CHANNELS, HEARTBEAT + 1)
        self._state_loss: Tensor | float = 0.0

    def outputs(self, log_mel: Tensor) -> dict[str, Tensor]:
        fine = self.stem(as_image(band_levels(log_mel)))
        coarse = self.down(fine)
        for layer in self.blocks:
            coarse = coarse + layer(coarse)
        doubled = self.up(as_frames(coarse)).repeat_interleave(2, dim=1)[:, : log_mel.shape[1]]
        return {"logits": self.head(as_frames(self.edges(fine + as_image(doubled))))}

    def forward(self, log_mel: Tensor, phase: Tensor | None = None, timing: Tensor | None = None) -> Tensor:
        if phase is not None and torch.rand(()) < _SHORT_SHARE:
            frames = int(torch.randint(*_SHORT_FRAMES, ()))
            log_mel, phase = log_mel[:, :frames], phase[:, :frames]
        states, heartbeat = self.outputs(log_mel)["logits"].float().mT.split(HEARTBEAT, dim=1)
        self._state_loss = 0.0 if phase is None else state_loss(functional.log_softmax(states, 1), phase)
        return heartbeat.mean((1, 2))

    def penalty(self) -> Tensor | float:
        return _STATE_WEIGHT * self._state_loss
