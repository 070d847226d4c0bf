"""Building blocks of our own networks, which convolve log-mel frames over time."""

from torch import Tensor, nn
from torch.nn import functional

from pcgflow.models.architectures.layers.fast import BatchNorm2d

_FLOOR_SHARE = 3e-3
"""Of a band's mean power, so 25 dB under it."""
_LAST_STATE = 3


def band_levels(log_mel: Tensor) -> Tensor:
    """Return each band's level above its own mean. No filter changes it, as the floor follows the band."""
    power = log_mel.exp()
    floored = (power + _FLOOR_SHARE * power.mean(1, keepdim=True)).log()
    return floored - floored.mean(1, keepdim=True)


def as_image(frames: Tensor) -> Tensor:
    """Return frames as an image of one row with channels innermost: the layout of the fastest kernels."""
    return frames[:, None].permute(0, 3, 1, 2)


def as_frames(image: Tensor) -> Tensor:
    """Undo `as_image`."""
    return image.permute(0, 2, 3, 1).squeeze(1)


def block(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    """Return a convolution of three frames of such an image, with batch norm and ReLU."""
    convolution = nn.Conv2d(inputs, outputs, (1, 3), (1, stride), (0, dilation), (1, dilation), bias=False)
    return nn.Sequential(convolution, BatchNorm2d(outputs), nn.ReLU(inplace=True))


def state_loss(states: Tensor, phase: Tensor) -> Tensor:
    """Return the cross entropy of log probabilities (examples, 4, frames). A frame of unknown phase costs nothing."""
    targets = phase[..., 0].floor().clamp(max=_LAST_STATE).long()
    # On a card, the sum that nll_loss itself takes over three axes is not deterministic.
    losses = functional.nll_loss(states.mT.flatten(0, 1), targets.flatten(), ignore_index=-1, reduction="none")
    return losses.sum() / targets.numel()
