"""Alam, Banerjee and Bandyopadhyay: Murmur Detection Using Parallel Recurrent & Convolutional Neural
Networks, 2018. Sections 4.1 and 4.2.

- `spectrogram_cnn` reads 4 s as a spectrogram of 61 by 65: three convolutions, and a dense layer of 128.
- `mfcc_bilstm` reads MFCC of 398 by 13: two bidirectional LSTMs of 128, and a dense layer of 128.
- `parallel_cnn_bilstm` joins both in a dense layer of 128.

The stated shapes imply 1 kHz for the spectrogram and 2 kHz for the MFCC. The 50-point window is padded to 128, without
which some mel filters would be empty. Only the first layer's 4 filters are given; the next have 8 and 16. L2 is 0.0001,
and dropout keeps 80% after each LSTM and dense layer. The LSTMs pass on their last states. Balanced batches stand for
repeating the rare class, and "128 mini-batches" is read as batches of 128. The spectrogram's logarithm, Adam and the
epochs are our choice.

The paper combines the branches "to form a single fully connected layer with 256 units". `parallel_cnn_bilstm` takes
that for their two outputs of 128 side by side. `pcgflow reproduce` also runs `parallel_cnn_bilstm_dense256`, which has
a dense layer of 256 there.
"""

import torch
from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import Softmax2, dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import BatchNorm2d, Dropout, MaxPool2d
from pcgflow.models.architectures.network import Network, Shapes

_L2_WEIGHT = 1e-4


def _size_after_cnn(size: int) -> int:
    return ((size - 2) // 2 - 2) // 2 - 2


class _Cnn(nn.Module):
    """The paper gives 4 filters for the first layer only; the next two double them.

    A ReLU after its pool gives the same as one before it, for a quarter of the work.
    """

    def __init__(self, frames: int, width: int) -> None:
        super().__init__()
        rows = _size_after_cnn(frames)
        columns = _size_after_cnn(width)
        self.layers = nn.Sequential(
            nn.Conv2d(1, 4, 3), BatchNorm2d(4), MaxPool2d(2), nn.ReLU(),
            nn.Conv2d(4, 8, 3), BatchNorm2d(8), MaxPool2d(2), nn.ReLU(),
            nn.Conv2d(8, 16, 3), BatchNorm2d(16), nn.ReLU(),
            nn.Flatten(), *dense(16 * rows * columns, 128), Dropout(0.2),
        )  # fmt: skip

    def forward(self, spectrogram: Tensor) -> Tensor:
        return self.layers(spectrogram[:, None])

    def penalty(self) -> Tensor:
        kernels = [weights for weights in self.parameters() if weights.dim() > 1]
        return _L2_WEIGHT * torch.stack([kernel.square().sum() for kernel in kernels]).sum()


class _Bilstm(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.LSTM(width, 128, bidirectional=True)
        self.second = nn.LSTM(256, 128, bidirectional=True)
        self.dropout = Dropout(0.2)
        self.head = nn.Sequential(Dropout(0.2), *dense(256, 128), Dropout(0.2))

    def forward(self, mfcc: Tensor) -> Tensor:
        steps, _ = self.first(mfcc.transpose(0, 1))
        _, (last_states, _) = self.second(self.dropout(steps))
        both_directions = torch.cat(last_states.unbind(), dim=1)
        return self.head(both_directions)


class SpectrogramCnn(Network):
    """Classifies a spectrogram with the paper's convolutional branch alone."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((frames, width),) = shapes
        self.cnn = _Cnn(frames, width)
        self.output = Softmax2(128)
        initialise_as_keras(self)

    def forward(self, spectrogram: Tensor) -> Tensor:
        return self.output(self.cnn(spectrogram))

    def penalty(self) -> Tensor:
        return self.cnn.penalty()


class MfccBilstm(Network):
    """Classifies MFCC with the paper's recurrent branch alone."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((_, width),) = shapes
        self.bilstm = _Bilstm(width)
        self.output = Softmax2(128)
        initialise_as_keras(self)

    def forward(self, mfcc: Tensor) -> Tensor:
        return self.output(self.bilstm(mfcc))


class ParallelCnnBilstm(Network):
    """Classifies with both branches. Their two outputs of 128 side by side are the paper's layer of 256."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        (frames, width), (_, mfcc_width) = shapes
        self.cnn = _Cnn(frames, width)
        self.bilstm = _Bilstm(mfcc_width)
        self.head = nn.Sequential(*dense(256, 128), Dropout(0.2), Softmax2(128))
        initialise_as_keras(self)

    def forward(self, spectrogram: Tensor, mfcc: Tensor) -> Tensor:
        return self.head(torch.cat([self.cnn(spectrogram), self.bilstm(mfcc)], dim=1))

    def penalty(self) -> Tensor:
        return self.cnn.penalty()


class ParallelCnnBilstmDense256(ParallelCnnBilstm):
    """Reads the paper's layer of 256 as a dense layer with weights of its own."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        added = nn.Sequential(*dense(256, 256), Dropout(0.2))
        initialise_as_keras(added)
        self.head = added + self.head
