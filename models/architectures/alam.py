"""Alam, Banerjee and Bandyopadhyay: Murmur Detection Using Parallel Recurrent & Convolutional Neural
Networks, 2018. Sections 4.1 and 4.2.
"""

import torch
from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import Softmax2, dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import BatchNorm2d, Dropout
from pcgflow.models.architectures.network import Network, Shapes

_L2 = 1e-4


class _Cnn(nn.Module):
    """The paper gives 4 filters for the first layer only; the next two double them."""

    def __init__(self, frames: int, width: int) -> None:
        super().__init__()
        rows, columns = (((size - 2) // 2 - 2) // 2 - 2 for size in (frames, width))
        self.layers = nn.Sequential(
            nn.Conv2d(1, 4, 3), BatchNorm2d(4), nn.ReLU(), nn.MaxPool2d(2),
            nn.Conv2d(4, 8, 3), BatchNorm2d(8), nn.ReLU(), nn.MaxPool2d(2),
            nn.Conv2d(8, 16, 3), BatchNorm2d(16), nn.ReLU(),
            nn.Flatten(), *dense(16 * rows * columns, 128), Dropout(0.2),
        )  # fmt: skip

    def forward(self, spectrogram: Tensor) -> Tensor:
        return self.layers(spectrogram[:, None])

    def penalty(self) -> Tensor:
        return _L2 * torch.stack([weights.square().sum() for weights in self.parameters() if weights.dim() > 1]).sum()


class _Bilstm(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.LSTM(width, 128, bidirectional=True)
        self.second = nn.LSTM(256, 128, bidirectional=True)
        self.dropout = Dropout(0.2)
        self.head = nn.Sequential(Dropout(0.2), *dense(256, 128), Dropout(0.2))

    def forward(self, mfcc: Tensor) -> Tensor:
        _, (last, _) = self.second(self.dropout(self.first(mfcc.transpose(0, 1))[0]))
        return self.head(torch.cat(last.unbind(), dim=1))


class SpectrogramCnn(Network):
    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.cnn, self.output = _Cnn(*shapes[0]), Softmax2(128)
        initialise_as_keras(self)

    def forward(self, spectrogram: Tensor) -> Tensor:
        return self.output(self.cnn(spectrogram))

    def penalty(self) -> Tensor:
        return self.cnn.penalty()


class MfccBilstm(Network):
    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.bilstm, self.output = _Bilstm(shapes[0][1]), Softmax2(128)
        initialise_as_keras(self)

    def forward(self, mfcc: Tensor) -> Tensor:
        return self.output(self.bilstm(mfcc))


class ParallelCnnBilstm(Network):
    """The two outputs of 128 side by side are the paper's layer of 256."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.cnn, self.bilstm = _Cnn(*shapes[0]), _Bilstm(shapes[1][1])
        self.head = nn.Sequential(*dense(256, 128), Dropout(0.2), Softmax2(128))
        initialise_as_keras(self)

    def forward(self, spectrogram: Tensor, mfcc: Tensor) -> Tensor:
        return self.head(torch.cat([self.cnn(spectrogram), self.bilstm(mfcc)], dim=1))

    def penalty(self) -> Tensor:
        return self.cnn.penalty()
