"""The 1D-CNN and LSTM networks of Electronics 2022, 11, 1246. Tables 2 to 4.

- `raw_cnn` (Net_1) reads 5 s of samples: three convolutions of 100 taps, then dense layers of 512, 128 and 64.
- `raw_lstm` (Net_2) reads them as one time step, with LSTMs of 512, 256 and 128.
- `framed_lstm` gives the same LSTMs 100 steps, and takes their mean. From the last step alone it stays at chance.
- `framed_cnn_lstm` (Net_3) has three small convolutions for each of 100 parts, then an LSTM of 256.

Where text and tables disagree (Net_1's third layer, Net_3's third kernel), the tables are followed. Net_2's input of 1
by 10,000 leaves its steps open, so there are two readings. The batch size is not given, and is Keras's 32. Net_3 has
a batch norm after its first two convolutions, with PyTorch's settings; `pcgflow reproduce` also runs
`framed_cnn_lstm_keras_norm`, with Keras's. Only `framed_cnn_lstm` has class weights. A recording's probability is the
mean of its pieces of 5 s, and a shorter remainder is dropped.
"""

from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import Sequences, Softmax2, dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import BatchNorm1d, Conv1d, Dropout, MaxPool1d, OneStepLstm
from pcgflow.models.architectures.layers.fft_convolution import LongConv1d
from pcgflow.models.architectures.network import Network, Shapes

_PART_SAMPLES = 100


class RawCnn(Network):
    """Classifies raw samples with three long convolutions: the paper's Net_1."""

    bfloat16_on_cpu = False

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((samples, width),) = shapes
        steps = (samples - 3 * 99) // 2
        self.layers = nn.Sequential(
            LongConv1d(width, 64, 100), nn.ReLU(),
            LongConv1d(64, 32, 100), nn.ReLU(),
            LongConv1d(32, 32, 100), nn.ReLU(),
            Dropout(0.5), nn.MaxPool1d(2), nn.Flatten(), Dropout(0.3),
            *dense(32 * steps, 512, 128, 64),
            Softmax2(64),
        )  # fmt: skip
        initialise_as_keras(self)

    def forward(self, samples: Tensor) -> Tensor:
        return self.layers(samples.transpose(1, 2))


class RawLstm(Network):
    """Classifies raw samples with three LSTMs: the paper's Net_2. Its input of 1 x 10,000 is read as one time step."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((samples, width),) = shapes
        self.layers = nn.Sequential(
            Sequences(
                OneStepLstm(samples * width, 512, batch_first=True),
                OneStepLstm(512, 256, batch_first=True),
                OneStepLstm(256, 128, batch_first=True),
            ),
            nn.Flatten(), Dropout(0.5), *dense(128, 64), Softmax2(64),
        )  # fmt: skip
        initialise_as_keras(self)

    def forward(self, samples: Tensor) -> Tensor:
        return self.layers(samples.flatten(1)[:, None])


class FramedLstm(Network):
    """Runs Net_2's three LSTMs over parts of 100 samples, which is how Net_3 frames its input.

    The head takes the mean over the steps. From the last step alone, it learns nothing in a CPU's budget.
    """

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((_, width),) = shapes
        self.lstms = Sequences(
            nn.LSTM(_PART_SAMPLES * width, 512, batch_first=True),
            nn.LSTM(512, 256, batch_first=True),
            nn.LSTM(256, 128, batch_first=True),
        )
        self.head = nn.Sequential(Dropout(0.5), *dense(128, 64), Softmax2(64))
        initialise_as_keras(self)

    def forward(self, samples: Tensor) -> Tensor:
        parts = samples.unfold(1, _PART_SAMPLES, _PART_SAMPLES).flatten(2)
        return self.head(self.lstms(parts).mean(1))


class FramedCnnLstm(Network):
    """Runs the same convolutions over each part of 100 samples, then an LSTM over the parts: the paper's Net_3."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((_, width),) = shapes
        self.convolutions = nn.Sequential(
            Conv1d(width, 8, 5), nn.ReLU(), BatchNorm1d(8),
            Conv1d(8, 4, 5), nn.ReLU(), BatchNorm1d(4),
            Conv1d(4, 2, 1), nn.ReLU(),
            Dropout(0.5), MaxPool1d(2), nn.Flatten(),
        )  # fmt: skip
        pooled_samples = (_PART_SAMPLES - 4 - 4) // 2
        self.lstm = nn.LSTM(2 * pooled_samples, 256, batch_first=True)
        self.head = nn.Sequential(*dense(256, 128), Dropout(0.3), Softmax2(128))
        initialise_as_keras(self)

    def forward(self, samples: Tensor) -> Tensor:
        parts = samples.unfold(1, _PART_SAMPLES, _PART_SAMPLES)
        steps = self.convolutions(parts.flatten(0, 1)).unflatten(0, parts.shape[:2])
        outputs, _ = self.lstm(steps)
        return self.head(outputs[:, -1])


class FramedCnnLstmKerasNorm(FramedCnnLstm):
    """Has Keras's settings of the batch norm. What Keras calls a momentum of 0.99 is 0.01 in PyTorch."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        for layer in self.convolutions:
            if isinstance(layer, BatchNorm1d):
                layer.momentum, layer.eps = 0.01, 1e-3
