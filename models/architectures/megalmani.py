"""Megalmani, Shailesh, Rao, Jeevannavar and Ghosh: Unsegmented Heart Sound Classification Using Hybrid
CNN-LSTM Neural Networks. Tables I and II.

- `mfcc_cnn_lstm` reads 8 s as MFCC of 799 by 13: two convolutions, two LSTMs, and four dense layers for each step.
- `raw_cnn_lstm` reads 10 s of samples: five convolutions, three LSTMs, and three dense layers for each step.

The stated 150 steps after the last convolution do not follow from the stated strides, which give 245; the layers are
kept. The "unsure" grade is the relative difference between the median probabilities of the chunks voted normal and of
those voted abnormal, and a unanimous recording is sure.

The paper draws 30,000 training chunks once, and ours start anew at random in every batch. Its test chunks are random
too, and ours start every 2 s for the MFCC and every 3 s for the samples. The MFCC's Hamming window is our choice.
"""

from itertools import pairwise
from typing import ClassVar

from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import Sequences, Softmax2, dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import BatchNorm1d, Conv1d, Dropout, MaxPool1d
from pcgflow.models.architectures.network import Network, Shapes


class _CnnLstm(Network):
    convolutions: nn.Sequential
    head: nn.Sequential

    def forward(self, frames: Tensor) -> Tensor:
        feature_maps = self.convolutions(frames.transpose(1, 2))
        return self.head(feature_maps.transpose(1, 2))


def _lstms(*sizes: int) -> Sequences:
    layers = [nn.LSTM(inputs, units, batch_first=True) for inputs, units in pairwise(sizes)]
    return Sequences(*layers)


class MfccCnnLstm(_CnnLstm):
    """Classifies MFCC with two convolutions and two LSTMs."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((frames, width),) = shapes
        self.convolutions = nn.Sequential(
            Conv1d(width, 64, 5), nn.ReLU(),
            MaxPool1d(5), Dropout(0.4),
            Conv1d(64, 64, 5), nn.ReLU(),
        )  # fmt: skip
        steps = (frames - 4) // 5 - 4
        self.head = nn.Sequential(
            _lstms(64, 64, 32), Dropout(0.3), *dense(32, 64, 32, 16, 8), nn.Flatten(), Softmax2(8 * steps)
        )
        initialise_as_keras(self)


class RawCnnLstm(_CnnLstm):
    """Classifies raw samples with five convolutions and three LSTMs."""

    first_kernel: ClassVar[int] = 30

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((samples, width),) = shapes
        self.convolutions = nn.Sequential(Conv1d(width, 32, self.first_kernel, stride=5), nn.ReLU())
        steps = (samples - self.first_kernel) // 5 + 1
        for inputs, filters in ((32, 32), (32, 64), (64, 64), (64, 128)):
            self.convolutions.extend(
                [Conv1d(inputs, filters, 5), nn.ReLU(), Dropout(0.3), BatchNorm1d(filters), MaxPool1d(2)]
            )
            steps = (steps - 4) // 2
        self.head = nn.Sequential(
            _lstms(128, 128, 64, 32), Dropout(0.4), *dense(32, 32, 16, 8), nn.Flatten(), Softmax2(8 * steps)
        )
        initialise_as_keras(self)


class RawCnnLstmKernel10(RawCnnLstm):
    """Has a first kernel of 10 samples."""

    first_kernel = 10


class RawCnnLstmKernel20(RawCnnLstm):
    """Has a first kernel of 20 samples."""

    first_kernel = 20


class RawCnnLstmKernel40(RawCnnLstm):
    """Has a first kernel of 40 samples."""

    first_kernel = 40
