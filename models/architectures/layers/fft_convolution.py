"""Convolution with long kernels by overlap-save block FFT."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_FFT_SIZE = 512


def _spectra(signal: Tensor, size: int, hop: int, blocks: int) -> Tensor:
    """Transform blocks of `size` every `hop` of (batch, channels, time), to (frequency, batch * blocks, channels)."""
    padded = functional.pad(signal, (0, (blocks - 1) * hop + size - signal.shape[2]))
    return torch.fft.rfft(padded.unfold(2, size, hop), _FFT_SIZE).permute(3, 0, 2, 1).contiguous().flatten(1, 2)


def _blocks(spectra: Tensor, batch: int) -> Tensor:
    """Undo `_spectra`, to (batch, channels, blocks, time)."""
    return torch.fft.irfft(spectra.unflatten(1, (batch, -1)).permute(1, 3, 2, 0).contiguous(), _FFT_SIZE)


class _Correlate(torch.autograd.Function):
    """The backward pass reuses the input's spectra, and needs one transform each way.

    Examples go through one at a time, which keeps their spectra in the processor's cache.
    """

    @staticmethod
    def forward(context: Any, signal: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        taps = kernel.shape[2]
        hop = _FFT_SIZE - taps + 1
        length = signal.shape[2] - taps + 1
        blocks = math.ceil(length / hop)
        response = torch.fft.rfft(kernel, _FFT_SIZE).permute(2, 1, 0).conj().resolve_conj().contiguous()
        result = signal.new_empty(len(signal), len(kernel), length)
        input_spectra = []
        for example, out in zip(signal.split(1), result.split(1), strict=True):
            spectra = _spectra(example, _FFT_SIZE, hop, blocks)
            valid_parts = _blocks(spectra @ response, 1)[..., :hop]
            torch.add(valid_parts.flatten(2)[..., :length], bias[:, None], out=out)
            if any(context.needs_input_grad):
                input_spectra.append(spectra)
        context.save_for_backward(response, *input_spectra)
        context.sizes = (signal.shape, hop, blocks)
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        response, *input_spectra = context.saved_tensors
        (batch, channels, samples), hop, blocks = context.sizes
        overlap = _FFT_SIZE - hop
        adjoint = response.mH.resolve_conj().contiguous()
        kernel_spectra = torch.zeros_like(adjoint)
        signal_blocks = None
        if context.needs_input_grad[0]:
            signal_blocks = gradient.new_zeros(batch, channels, blocks + 1, hop)

        for i, spectra in enumerate(input_spectra):
            gradient_spectra = _spectra(gradient[i : i + 1], hop, hop, blocks)
            kernel_spectra.baddbmm_(gradient_spectra.mH, spectra)
            if signal_blocks is not None:
                parts = _blocks(gradient_spectra @ adjoint, 1)[0]
                signal_blocks[i, :, :-1] = parts[..., :hop]
                signal_blocks[i, :, 1:, :overlap] += parts[..., hop:]

        signal_gradient = None if signal_blocks is None else signal_blocks.flatten(2)[..., :samples]
        kernel_gradient = torch.fft.irfft(kernel_spectra.permute(1, 2, 0), _FFT_SIZE)[..., : overlap + 1]
        bias_gradient = gradient.sum((0, 2))
        return signal_gradient, kernel_gradient, bias_gradient


class LongConv1d(nn.Conv1d):
    """Convolves without padding and with a stride of one, for kernels of up to 256 taps."""

    def __init__(self, inputs: int, filters: int, taps: int) -> None:
        super().__init__(inputs, filters, taps)

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        with torch.autocast("cpu", enabled=False):
            result: Tensor = _Correlate.apply(signal.to(self.weight.dtype), self.weight, self.bias)
        return result
