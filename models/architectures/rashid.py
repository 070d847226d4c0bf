"""Rashid, Saha, Subah, Robin, Fahim, Ahmed and Mahmud: Heart Abnormality Detection from Heart Sound Signals
using MFCC Feature and Dual Stream Attention Based Network. Sections II-B to II-D, and Table IV.

- `dual_stream` reads a cycle as 2,500 samples at 1 kHz and as MFCC: six convolutions beside a GRU, joined by attention.
- `dual_stream_no_attention`, `conv_stream`, `gru_stream_mfcc` and `gru_stream_raw` are the paper's four ablations.

The paper leaves open the band (25 to 400 Hz here), the MFCC (13), the pools (2), the scale factor (10) and the last
hidden layer (32). It flattens the MFCC before the GRU, which leaves one time step. A cycle's MFCC are cut from the
recording's. The offset of one that the paper adds is left out: the first batch norm cancels it in training, and it
makes that layer's running mean unstable. The test sets are drawn half from each class, as the paper's tables imply,
and what it calls a patient is taken to be a recording.
"""

import torch
from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import dense
from pcgflow.models.architectures.layers.fast import BatchNorm1d, Conv1d, MaxPool1d
from pcgflow.models.architectures.network import Network, Shapes

_INPUT_GAIN = 10


def _block(inputs: int, filters: int, taps: int, pools: bool = True) -> list[nn.Module]:
    """An activation after its pool gives the same as one before it, for half of the work."""
    pool = [MaxPool1d(2)] if pools else []
    return [Conv1d(inputs, filters, taps), BatchNorm1d(filters), *pool, nn.LeakyReLU()]


class _Convolutions(nn.Module):
    def __init__(self, samples: int, width: int) -> None:
        super().__init__()
        steps = ((((samples - 31) // 2 - 15) // 2 - 14) // 2 - 10) // 2
        self.layers = nn.Sequential(
            *_block(width, 16, 32),
            *_block(16, 32, 16),
            *_block(32, 64, 8, pools=False), *_block(64, 64, 8),
            *_block(64, 128, 8, pools=False), *_block(128, 256, 4),
        )  # fmt: skip
        self.dense = nn.Sequential(nn.Flatten(), *dense(256 * steps, 64))

    def forward(self, cycle: Tensor) -> Tensor:
        # The paper also adds one to the cycle. The first batch norm removes any offset, so training is the same
        # without it; with it, that layer's running mean trails the weights and spoils predictions.
        feature_maps = self.layers(cycle.transpose(1, 2) * _INPUT_GAIN)
        return self.dense(feature_maps.transpose(1, 2))


class _Gru(nn.Module):
    """The paper flattens its input, which leaves the GRU one time step."""

    def __init__(self, frames: int, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(frames * width, 128)
        self.dense = nn.Sequential(*dense(128, 64))

    def forward(self, frames: Tensor) -> Tensor:
        one_step = frames.flatten(1)[None]
        outputs, _ = self.gru(one_step)
        return self.dense(outputs[0])


class _Streams(Network):
    adam_epsilon = 1e-8

    def __init__(self, shapes: Shapes, kinds: list[type[nn.Module]], attention: bool = False) -> None:
        super().__init__(shapes)
        self.streams = nn.ModuleList(kind(*shape) for kind, shape in zip(kinds, shapes, strict=True))
        self.attention = nn.Sequential(*dense(128, 64), nn.Linear(64, 128), nn.Sigmoid()) if attention else None
        self.head = nn.Sequential(*dense(64 * len(kinds), 32), nn.Linear(32, 1))

    def forward(self, *inputs: Tensor) -> Tensor:
        joined = torch.cat([stream(values) for stream, values in zip(self.streams, inputs, strict=True)], dim=1)
        if self.attention is not None:
            joined = joined * self.attention(joined)
        return self.head(joined)[:, 0]


class DualStream(_Streams):
    """Joins the convolutional and the recurrent stream, and weighs their features by attention."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, [_Convolutions, _Gru], attention=True)


class DualStreamNoAttention(_Streams):
    """Joins the two streams without attention."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, [_Convolutions, _Gru])


class ConvStream(_Streams):
    """Classifies with the convolutional stream alone."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, [_Convolutions])


class GruStream(_Streams):
    """Classifies with the recurrent stream alone."""

    bfloat16_on_cpu = False

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, [_Gru])
