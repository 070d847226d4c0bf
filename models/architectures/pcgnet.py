"""pcgnet, our own architecture, for stethoscopes that it has never seen.

A stethoscope multiplies each band by a constant, which taking away the band's mean undoes. Dilated convolutions
then learn where in the cardiac cycle each frame lies, and the verdict rests on what is heard in each state.

- It reads 32 log-mel bands from 20 to 800 Hz, 50 frames a second, after mains hum is removed.
- Each band has a floor 25 dB under its own mean power, so that a bell's low-pass does not empty it.
- Two convolutions halve the frame rate, and five dilated ones of 64 channels let each frame see two slow beats.
- It learns the four states and a murmur's timing as further tasks, so that a prediction needs no segmenter.
- Batches are balanced by source and class. The source then says nothing about the label.
- Training varies the heart, the stethoscope, the codec and the room, and adds murmurs, since CirCor has children only
  and almost no diastolic murmur. `abnormal` also learns from murmur labels, which transfer better than diagnoses.
- Half of each batch is shown again in a louder room, and trained towards the probability that it got without.

That is revision 2, of about 100,000 parameters. Revision 1 has 48 channels, four dilated convolutions, no timing, and
one floor for all bands. `pcgnet_finetuned` starts from the shipped weights. `pcgnet_linear` leaves them as they are,
and fits a logistic regression to their logit and features, which suits a few dozen patients.
"""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.models.architectures.layers.blocks import dense
from pcgflow.models.architectures.layers.fast import Dropout
from pcgflow.models.architectures.layers.over_time import as_frames, as_image, band_levels, block, state_loss
from pcgflow.models.architectures.network import Network, Shapes

FLOOR = 1e-3
"""Revision 1's: 30 dB under white noise of the recording's power."""
STATES = 4
_VARIANCE_FLOOR = 1e-4
_AUXILIARY_WEIGHT = 0.5
_TIMING_WEIGHT = 0.5


class Pcgnet(Network):
    """Revision 1."""

    standardised = False
    channels: ClassVar[int] = 48
    dilations: ClassVar[tuple[int, ...]] = (1, 2, 4, 8)
    logits: ClassVar[int] = 1

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        bands, channels = shapes[0][1], self.channels
        self.stem = nn.Sequential(block(bands, channels), block(channels, channels, stride=2))
        self.blocks = nn.ModuleList(block(channels, channels, dilation=dilation) for dilation in self.dilations)
        self.marks = nn.Linear(channels, STATES + 1)
        """Per frame, the logits of the four states and of the attention. Saved weights know it by this name."""
        self.features = STATES * (channels + bands) + 2 * channels
        self.head = nn.Sequential(Dropout(0.2), *dense(self.features, 32), nn.Linear(32, self.logits))
        self._penalty: Tensor | float = 0.0

    def levels(self, log_mel: Tensor) -> Tensor:
        """Return each band's level above its own mean."""
        floored = (log_mel.exp() + FLOOR).log()
        return floored - floored.mean(1, keepdim=True)

    def pooled(self, log_mel: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is heard in each state and overall, and the states' log probabilities at every other frame."""
        levels = self.levels(log_mel)
        hidden = self.stem(as_image(levels))
        for layer in self.blocks:
            hidden = hidden + layer(hidden)
        frames = as_frames(hidden)
        states, attention = self.marks(frames).float().transpose(1, 2).contiguous().split(STATES, dim=1)
        states = states.log_softmax(1)
        weights = states.exp() * 2 * attention.sigmoid()
        weights = weights / (weights.sum(2, keepdim=True) + 1)
        mean = frames.mean(1, keepdim=True)
        centred = frames - mean
        spread = ((centred * centred).mean(1, keepdim=True) + _VARIANCE_FLOOR).sqrt()
        parts = (weights @ frames, weights @ levels[:, ::2], mean, spread)
        return torch.cat([part.flatten(1) for part in parts], 1), states

    def aggregation_features(self, features: Tensor) -> Tensor:
        """Return the logits for the pooled features, the positive one first."""
        return self.head(features)

    def forward(self, log_mel: Tensor, phase: Tensor | None = None, timing: Tensor | None = None) -> Tensor:
        """`phase` and `timing` are auxiliary targets, in training only."""
        return self.logits_and_features(log_mel, phase, timing)[0]

    def logits_and_features(
        self, log_mel: Tensor, phase: Tensor | None = None, timing: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return what `forward` does, and the pooled features."""
        features, states = self.pooled(log_mel)
        logits = self.aggregation_features(features)
        self._penalty = 0.0 if phase is None else _AUXILIARY_WEIGHT * state_loss(states, phase[:, ::2])
        if timing is not None and self.logits > 1:
            self._penalty = self._penalty + _TIMING_WEIGHT * _timing_loss(logits[:, 1:].float(), timing[:, 0])
        return logits[:, 0], features

    def penalty(self) -> Tensor | float:
        # If it were kept, it would keep the last step's autograd graph alive, and with that its CUDA stream.
        penalty, self._penalty = self._penalty, 0.0
        return penalty

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        features, _ = self.pooled(*inputs)
        return {"logits": self.aggregation_features(features), "features": features}


class Pcgnet2(Pcgnet):
    """Revision 2: its floor follows each band, and it has two more logits, for a systolic and a diastolic murmur."""

    channels = 64
    dilations = (1, 2, 4, 8, 16)
    logits = 3

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        # A logistic regression on the head's logit and the features. It passes that logit on until one is fitted.
        self.register_buffer("linear_gain", torch.ones(1))
        self.register_buffer("linear_weights", torch.zeros(self.features))
        self.register_buffer("linear_bias", torch.zeros(1))

    def levels(self, log_mel: Tensor) -> Tensor:
        return band_levels(log_mel)

    def aggregation_features(self, features: Tensor) -> Tensor:
        positive, timing = self.head(features).float().split([1, self.logits - 1], dim=1)
        linear = (features.float() * self.get_buffer("linear_weights")).sum(1, keepdim=True)
        return torch.cat(
            [self.get_buffer("linear_gain") * positive + linear + self.get_buffer("linear_bias"), timing], 1
        )


def _timing_loss(logits: Tensor, timing: Tensor) -> Tensor:
    """A negative target is unknown, and costs nothing."""
    return functional.binary_cross_entropy_with_logits(logits, timing.clamp(min=0), (timing >= 0).float())
