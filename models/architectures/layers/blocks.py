"""Building blocks of the papers' networks."""

from itertools import pairwise

from torch import Tensor, nn


class Softmax2(nn.Linear):
    """Applies a dense layer of two softmax units, and returns the one logit that gives the same probability."""

    def __init__(self, inputs: int) -> None:
        super().__init__(inputs, 2)

    def forward(self, values: Tensor) -> Tensor:
        normal, positive = super().forward(values).float().unbind(-1)
        return positive - normal


class Sequences(nn.Module):
    """Applies recurrent layers in series, each passing on its whole sequence."""

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layers)

    def forward(self, steps: Tensor) -> Tensor:
        for layer in self.layers:
            steps, _ = layer(steps)
        return steps


def dense(*sizes: int) -> list[nn.Module]:
    """Return dense ReLU layers from the first size through the others."""
    layers: list[nn.Module] = []
    for inputs, units in pairwise(sizes):
        layers += [nn.Linear(inputs, units), nn.ReLU(inplace=True)]
    return layers


def initialise_as_keras(network: nn.Module) -> None:
    """Set Glorot-uniform kernels, orthogonal recurrent kernels, zero biases and an open forget gate."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.Conv2d | nn.LSTM):
            for name, values in layer.named_parameters():
                _initialise(name, values)


def _initialise(name: str, values: Tensor) -> None:
    if name.startswith("bias_ih"):
        nn.init.zeros_(values)
        _, forget_gate, _, _ = values.detach().chunk(4)
        nn.init.ones_(forget_gate)
    elif name.startswith("bias"):
        nn.init.zeros_(values)
    elif name.startswith("weight_hh"):
        nn.init.orthogonal_(values)
    else:
        nn.init.xavier_uniform_(values)
