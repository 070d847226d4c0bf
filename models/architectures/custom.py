"""A user's own `torch.nn.Module` as one of our networks. Only a training imports its code; a saved model is a graph."""

import inspect
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from pcgflow.common.errors import PcgflowError
from pcgflow.common.user_code import load_named, pointing_into
from pcgflow.features.examples import Batch
from pcgflow.models.architectures.network import Network, Shapes


class CustomNetwork(Network):
    """Standardises inside `forward`, so that its graph needs nothing else."""

    standardised = False
    bfloat16_on_cpu = False

    def __init__(self, shapes: Shapes, module: nn.Module) -> None:
        super().__init__(shapes)
        self.module = module

    def fit_standardisation(self, batch: Batch) -> None:
        self._fit_spectral_inputs(batch)

    def forward(self, *inputs: Tensor) -> Tensor:
        logits = self.module(*(self.standardise(values, place) for place, values in enumerate(inputs)))
        if not isinstance(logits, Tensor) or logits.shape[1:] not in ((), (1,)) or logits.ndim == 0:
            returned = (
                f"the shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            )
            raise ValueError(
                f"forward returns {returned} for {len(inputs[0])} examples, and should give one logit for each"
            )
        return logits.reshape(-1)

    def loss(self, logits: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
        """The module's own method `loss` replaces the cross entropy. A layer of that name is no such method."""
        own = getattr(self.module, "loss", None)
        if not inspect.isroutine(own):
            return super().loss(logits, labels, weights)
        loss = own(logits, labels, weights)
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            returned = f"the shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else f"a {type(loss).__name__}"
            raise ValueError(f"loss returns {returned}, and should give a tensor with one number for the batch")
        return loss.reshape(())

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        logits, features = self.with_last_layers_input(inputs)
        return {"logits": logits[:, None], "features": features}


def build_custom(spec: str, options: Mapping[str, Any], shapes: Shapes, folder: Path) -> CustomNetwork:
    """Return the network `file.py:Class`, with the file in `folder`, or `module:Class` of an installed module."""
    folder = folder.resolve()
    # It opens its `files` by their paths from the workspace, where a stage is already but a cluster's worker is not.
    with pointing_into(folder, f"The network {spec} failed"), chdir(folder):
        network = load_named(spec, folder, "class")(list(shapes), **options)
    if not isinstance(network, nn.Module):
        raise PcgflowError(f"{spec} makes no torch.nn.Module; derive it from that class.")
    return CustomNetwork(shapes, network)
