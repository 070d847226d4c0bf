"""Exporting a network's torch code as an ONNX graph."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from pcgflow.models.architectures.network import Network

_OPSET = 18
_SAMPLE_EXAMPLES, _SAMPLE_FRAMES = 3, 101


class _Outputs(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, frames: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.network.outputs(frames).values())


def export_graph(network: Network, metadata: dict[str, str]) -> bytes:
    """Return the graph of `network.outputs`, for any number of examples and frames. Equal weights give equal bytes."""
    import onnx

    network = network.cpu().eval()
    sample = torch.zeros(_SAMPLE_EXAMPLES, _SAMPLE_FRAMES, network.shapes[0][1])
    with torch.no_grad(), _quiet():
        program = torch.onnx.export(
            _Outputs(network).eval(),
            (sample,),
            input_names=["frames"],
            output_names=list(network.outputs(sample)),
            dynamic_shapes=({0: "examples", 1: "time"},),
            opset_version=_OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    _drop_source_locations(model.graph)
    onnx.helper.set_model_props(model, metadata)
    return bytes(model.SerializeToString())


def _drop_source_locations(graph: Any) -> None:
    """The exporter notes the files and lines of the code, which differ between installs."""
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        del part.metadata_props[:]


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter reports every optional library that it lacks, and each step of its optimiser."""
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
