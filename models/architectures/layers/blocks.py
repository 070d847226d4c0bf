"""Building blocks of the papers' networks."""

from torch import Tensor, nn


class Softmax2(nn.Linear):
    """A dense layer of two softmax units, returned as the one logit that gives the same probability."""

    def __init__(self, inputs: int) -> None:
        super().__init__(inputs, 2)

    def forward(self, values: Tensor) -> Tensor:
        normal, ill = super().forward(values).float().unbind(-1)
        return ill - normal


class Sequences(nn.Module):
    """Recurrent layers in series, each passing on its whole sequence."""

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layers)

    def forward(self, steps: Tensor) -> Tensor:
        for layer in self.layers:
            steps = layer(steps)[0]
        return steps


def dense(*sizes: int) -> list[nn.Module]:
    """Dense ReLU layers from the first size through the others."""
    return [layer for i in range(1, len(sizes)) for layer in (nn.Linear(sizes[i - 1], sizes[i]), nn.ReLU(inplace=True))]


def initialise_as_keras(network: nn.Module) -> None:
    """Glorot-uniform kernels, orthogonal recurrent kernels, zero biases and an open forget gate."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.Conv2d | nn.LSTM):
            for name, values in layer.named_parameters():
                if name.startswith("bias"):
                    nn.init.zeros_(values)
                    if name.startswith("bias_ih"):
                        nn.init.ones_(values.detach().chunk(4)[1])
                elif name.startswith("weight_hh"):
                    nn.init.orthogonal_(values)
                else:
                    nn.init.xavier_uniform_(values)
