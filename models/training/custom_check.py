"""Trying a user's network on one batch, and exporting it, before any training spends time on it."""

from pathlib import Path

import numpy as np
import torch

from pcgflow.common.errors import PcgflowError
from pcgflow.common.graphs import Graph
from pcgflow.common.user_code import pointing_into
from pcgflow.models.architectures.custom import build_custom
from pcgflow.models.architectures.export import export_graph
from pcgflow.models.params import Plan

_EXAMPLES = 5
_TOLERANCE = 0.01


def check_custom_network(plan: Plan, folder: Path) -> None:
    """Raise `PcgflowError` unless the plan's custom network can be built, trained, and saved as a graph."""
    spec = str(plan.recipe.network)
    torch.manual_seed(0)
    network = build_custom(spec, plan.recipe.options, plan.shapes, folder)
    inputs = [torch.randn(_EXAMPLES, *shape) for shape in plan.shapes]
    shapes = ", ".join(str(tuple(values.shape)) for values in inputs)
    with pointing_into(folder, f"The network {spec} failed on a batch of the shape {shapes}"):
        logits = network.train()(*inputs)
        if len(logits) != _EXAMPLES:
            raise ValueError(f"forward returns {len(logits)} logits for {_EXAMPLES} examples")
        if not logits.requires_grad:
            raise ValueError("its logits depend on no weights that can learn")
        loss = network.loss(logits, torch.arange(_EXAMPLES) % 2.0, torch.ones(_EXAMPLES))
        if not loss.requires_grad:
            raise ValueError("its loss depends on no weights that can learn")
        loss.backward()
        network.arrays()
    failure = f"The network {spec} cannot be saved as an ONNX graph, which predicts without your code; it failed"
    with pointing_into(folder, failure):
        exported = Graph(export_graph(network, {}, any_length=False))(*(values.numpy() for values in inputs))
    with torch.no_grad():
        expected = network.eval()(*inputs).numpy()
    if not np.allclose(exported["logits"][:, 0], expected, rtol=_TOLERANCE, atol=_TOLERANCE):
        raise PcgflowError(
            f"The ONNX graph of {spec} gives other logits than its code; in eval mode, use no randomness or state."
        )
