"""PyTorch's layers, computed faster on a CPU. Each gives the result of the class that it derives from."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_LANES = 16
"""With channels innermost, batch norm works on this many at once; with fewer it is faster along time."""


class _Relay(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, channels_last: bool) -> Tensor:
        context.channels_last = channels_last
        return values.movedim(1, -1).contiguous().movedim(-1, 1) if channels_last else values.contiguous()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _relaid(gradient, not context.channels_last), None


def _relaid(values: Tensor, channels_last: bool) -> Tensor:
    """The same values in the other memory layout; their gradient returns in the first."""
    return _Relay.apply(values, channels_last)


def _image(signal: Tensor) -> Tensor:
    """(batch, channels, time) as a one-row image with channels innermost, the layout of oneDNN's fast kernels."""
    return signal.transpose(1, 2).contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def _signal(image: Tensor) -> Tensor:
    """The inverse of `_image`, by steps whose gradient comes back with channels innermost too."""
    return image.permute(0, 2, 3, 1).squeeze(1).transpose(1, 2)


class Conv1d(nn.Conv1d):
    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        stride, padding, dilation = (1, self.stride[0]), (0, int(self.padding[0])), (1, self.dilation[0])
        image = functional.conv2d(
            _image(signal), _image(self.weight), self.bias, stride, padding, dilation, self.groups
        )
        return _signal(image)


class BatchNorm1d(nn.BatchNorm1d):
    def _check_input_dim(self, signal: Tensor) -> None:
        """`forward` hands four axes to PyTorch's batch norm, which takes any number."""

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        if self.num_features < _LANES:
            return _relaid(super().forward(_relaid(signal, channels_last=False)), channels_last=True)
        return _signal(super().forward(_image(signal)))


class BatchNorm2d(nn.BatchNorm2d):
    def forward(self, image: Tensor) -> Tensor:
        if not image.is_cpu or self.num_features >= _LANES:
            return super().forward(image)
        return _relaid(super().forward(_relaid(image, channels_last=False)), channels_last=True)


class MaxPool1d(nn.MaxPool1d):
    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        return _signal(functional.max_pool2d(_image(signal), [1, self.kernel_size]))  # type: ignore[list-item]


class Dropout(nn.Dropout):
    """Draws four mask values from each 64 random bits; PyTorch's CPU draws a number for each."""

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and values.is_cpu):
            return super().forward(values)
        bits = np.random.SFC64(int(torch.randint(2**62, ()))).random_raw(values.numel() // 4 + 1).view(np.uint16)
        keep = torch.from_numpy((bits[: values.numel()] >= round(self.p * 2**16)).view(np.uint8))
        mask = keep.to(values.dtype).mul_(1 / (1 - self.p))
        return values * mask.as_strided(values.shape, torch.empty_like(values, device="meta").stride())


class OneStepLstm(nn.LSTM):
    """One layer over one time step. The state starts at zero, so recurrent weights and forget gate drop out."""

    def forward(self, steps: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        gates = functional.linear(steps, self.get_parameter("weight_ih_l0"), self.get_parameter("bias_ih_l0"))
        entry, _, cell, output = (gates + self.get_parameter("bias_hh_l0")).chunk(4, dim=-1)
        return output.sigmoid() * (entry.sigmoid() * cell.tanh()).tanh(), None
