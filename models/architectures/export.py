"""Exporting a network's torch code as an ONNX graph."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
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

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.network.outputs(*inputs).values())


def export_graph(network: Network, metadata: dict[str, str], any_length: bool = True) -> bytes:
    """Return the graph of `network.outputs` for any number of examples. Equal weights give equal bytes."""
    import onnx

    network = network.cpu().eval()
    shapes = [(_SAMPLE_FRAMES if any_length else frames, width) for frames, width in network.shapes]
    samples = tuple(torch.zeros(_SAMPLE_EXAMPLES, *shape) for shape in shapes)
    axes = {0: "examples", 1: "time"} if any_length else {0: "examples"}
    with torch.no_grad(), _quiet():
        program = torch.onnx.export(
            _Outputs(network).eval(),
            samples,
            input_names=[f"frames{place or ''}" for place in range(len(samples))],
            output_names=list(network.outputs(*samples)),
            dynamic_shapes={"inputs": (axes,) * len(samples)},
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
        with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
