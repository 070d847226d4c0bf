"""PyTorch's layers, computed faster on a CPU. Each gives the result of the class that it derives from."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_LANES = 16
"""With channels innermost, batch norm works on this many at once; with fewer it is faster along time."""
PLAIN_LAYOUT_DEVICES = ("mps",)
"""There, batch norm's backward pass crashes or is wrong with channels innermost (PyTorch's 175189 and 181411)."""


class _ChangeLayout(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, channels_last: bool) -> Tensor:
        context.channels_last = channels_last
        if channels_last:
            return values.movedim(1, -1).contiguous().movedim(-1, 1)
        return values.contiguous()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _with_layout(gradient, not context.channels_last), None


def _with_layout(values: Tensor, channels_last: bool) -> Tensor:
    """Return the same values in the other memory layout; their gradient returns in the first."""
    return _ChangeLayout.apply(values, channels_last)


class _Transposed(torch.autograd.Function):
    """Transposes a matrix, and its gradient, in memory."""

    @staticmethod
    def forward(context: Any, matrix: Tensor) -> Tensor:
        return matrix.T.clone(memory_format=torch.contiguous_format)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient.T.contiguous()


class _Contiguous(torch.autograd.Function):
    """Copies values, and their gradient, into the plain memory layout."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        return values.clone(memory_format=torch.contiguous_format)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient.clone(memory_format=torch.contiguous_format)


def _as_image(signal: Tensor) -> Tensor:
    """Return (batch, channels, time) as a one-row image with channels innermost, as oneDNN's fast kernels want."""
    return signal.transpose(1, 2).contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def _as_signal(image: Tensor) -> Tensor:
    """Undo `_as_image`, by steps whose gradient comes back with channels innermost too."""
    return image.permute(0, 2, 3, 1).squeeze(1).transpose(1, 2)


class Conv1d(nn.Conv1d):
    """Convolves a signal as a one-row image."""

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        stride = (1, self.stride[0])
        padding = (0, int(self.padding[0]))
        dilation = (1, self.dilation[0])
        image = functional.conv2d(
            _as_image(signal), _as_image(self.weight), self.bias, stride, padding, dilation, self.groups
        )
        return _as_signal(image)


class BatchNorm1d(nn.BatchNorm1d):
    """Normalises in the memory layout that is faster for its number of channels."""

    def _check_input_dim(self, signal: Tensor) -> None:
        """`forward` hands four axes to PyTorch's batch norm, which takes any number."""

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        if self.num_features < _LANES:
            normalised = super().forward(_with_layout(signal, channels_last=False))
            return _with_layout(normalised, channels_last=True)
        return _as_signal(super().forward(_as_image(signal)))


class BatchNorm2d(nn.BatchNorm2d):
    """Normalises in the memory layout that is faster for its number of channels, and that its device gets right."""

    def forward(self, image: Tensor) -> Tensor:
        if image.device.type in PLAIN_LAYOUT_DEVICES:
            plain: Tensor = _Contiguous.apply(super().forward(_Contiguous.apply(image)))
            return plain
        if not image.is_cpu or self.num_features >= _LANES:
            return super().forward(image)
        return super().forward(_with_layout(image, channels_last=False))


class MaxPool2d(nn.MaxPool2d):
    """Pools all examples of an image of few channels as the channels of one, which fills the processor's vectors."""

    def forward(self, image: Tensor) -> Tensor:
        examples, channels, rows, columns = image.shape
        if not image.is_cpu or channels >= _LANES:
            return super().forward(image)
        by_pixel = _Transposed.apply(image.reshape(examples * channels, rows * columns))
        pooled = super().forward(by_pixel.view(1, rows, columns, -1).permute(0, 3, 1, 2))
        by_plane = _Transposed.apply(pooled.permute(0, 2, 3, 1).flatten(0, 2))
        return _with_layout(by_plane.view(examples, channels, *pooled.shape[2:]), channels_last=True)


class MaxPool1d(nn.MaxPool1d):
    """Pools a signal as a one-row image, with a stride of the kernel size and no padding."""

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        return _as_signal(functional.max_pool2d(_as_image(signal), [1, self.kernel_size]))  # type: ignore[list-item]


class Dropout(nn.Dropout):
    """Draws four mask values from each 64 random bits; PyTorch's CPU draws a number for each."""

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and values.is_cpu):
            return super().forward(values)
        count = values.numel()
        generator = np.random.SFC64(int(torch.randint(2**62, ())))
        draws = generator.random_raw(count // 4 + 1).view(np.uint16)[:count]
        keep = draws >= round(self.p * 2**16)
        mask = torch.from_numpy(keep.view(np.uint8)).to(values.dtype).mul_(1 / (1 - self.p))
        # The mask takes the values' memory layout, so that the product keeps it.
        strides = torch.empty_like(values, device="meta").stride()
        return values * mask.as_strided(values.shape, strides)


class OneStepLstm(nn.LSTM):
    """Runs one layer over one time step. The state starts at zero, so recurrent weights and forget gate drop out."""

    def forward(self, steps: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        gates = functional.linear(steps, self.get_parameter("weight_ih_l0"), self.get_parameter("bias_ih_l0"))
        input_gate, _, candidate, output_gate = (gates + self.get_parameter("bias_hh_l0")).chunk(4, dim=-1)
        return output_gate.sigmoid() * (input_gate.sigmoid() * candidate.tanh()).tanh(), None
