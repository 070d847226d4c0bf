"""Convolution with long kernels by overlap-save block FFT."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_BLOCK = 512


def _spectra(signal: Tensor, size: int, hop: int, blocks: int) -> Tensor:
    """Blocks of `size` every `hop` of (batch, channels, time), as (frequency, batch * blocks, channels)."""
    padded = functional.pad(signal, (0, (blocks - 1) * hop + size - signal.shape[2]))
    return torch.fft.rfft(padded.unfold(2, size, hop), _BLOCK).permute(3, 0, 2, 1).contiguous().flatten(1, 2)


def _blocks(spectra: Tensor, batch: int) -> Tensor:
    """The inverse of `_spectra`, as (batch, channels, blocks, time)."""
    return torch.fft.irfft(spectra.unflatten(1, (batch, -1)).permute(1, 3, 2, 0).contiguous(), _BLOCK)


class _Correlate(torch.autograd.Function):
    """The backward pass reuses the input's spectra, and needs one transform each way.

    Examples go through one at a time, which keeps their spectra in the processor's cache.
    """

    @staticmethod
    def forward(context: Any, signal: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        hop, length = _BLOCK - kernel.shape[2] + 1, signal.shape[2] - kernel.shape[2] + 1
        blocks = -(-length // hop)
        response = torch.fft.rfft(kernel, _BLOCK).permute(2, 1, 0).conj().resolve_conj().contiguous()
        result = signal.new_empty(len(signal), len(kernel), length)
        kept = []
        for example, out in zip(signal.split(1), result.split(1), strict=True):
            spectra = _spectra(example, _BLOCK, hop, blocks)
            torch.add(_blocks(spectra @ response, 1)[..., :hop].flatten(2)[..., :length], bias[:, None], out=out)
            if any(context.needs_input_grad):
                kept.append(spectra)
        context.save_for_backward(response, *kept)
        context.sizes = (signal.shape, hop, blocks)
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        response, *kept = context.saved_tensors
        shape, hop, blocks = context.sizes
        back = response.mH.resolve_conj().contiguous()
        for_kernel = torch.zeros_like(back)
        for_signal = gradient.new_zeros(*shape[:2], blocks + 1, hop) if context.needs_input_grad[0] else None
        for i, spectra in enumerate(kept):
            slope = _spectra(gradient[i : i + 1], hop, hop, blocks)
            for_kernel.baddbmm_(slope.mH, spectra)
            if for_signal is not None:
                parts = _blocks(slope @ back, 1)[0]
                for_signal[i, :, :-1] = parts[..., :hop]
                for_signal[i, :, 1:, : _BLOCK - hop] += parts[..., hop:]
        return (
            None if for_signal is None else for_signal.flatten(2)[..., : shape[2]],
            torch.fft.irfft(for_kernel.permute(1, 2, 0), _BLOCK)[..., : _BLOCK - hop + 1],
            gradient.sum((0, 2)),
        )


class LongConv1d(nn.Conv1d):
    """An unpadded convolution of stride one, for kernels of up to 256 taps."""

    def __init__(self, inputs: int, filters: int, taps: int) -> None:
        super().__init__(inputs, filters, taps)

    def forward(self, signal: Tensor) -> Tensor:
        if not signal.is_cpu:
            return super().forward(signal)
        with torch.autocast("cpu", enabled=False):
            result: Tensor = _Correlate.apply(signal.to(self.weight.dtype), self.weight, self.bias)
        return result
