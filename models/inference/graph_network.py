"""A saved network that predicts through its ONNX graph, so that a prediction need not wait for torch to load."""

import hashlib

import numpy as np

from pcgflow.common.graphs import Graph
from pcgflow.common.numeric import expit
from pcgflow.features.examples import Examples

_BATCH = 16


def weights_mark(weights: dict[str, np.ndarray]) -> dict[str, str]:
    """Return the metadata that ties a graph to the weights that it was exported from."""
    return {"weights": hashlib.sha256(b"".join(weights[name].tobytes() for name in sorted(weights))).hexdigest()}


def _without_padding(frames: np.ndarray, real: np.ndarray) -> np.ndarray:
    if real.min() == frames.shape[1]:
        return frames
    return frames * (np.arange(frames.shape[1]) < real[:, None])[..., None]


class GraphNetwork:
    """Raises ValueError for a graph that is not that of these weights."""

    def __init__(self, graph: Graph, weights: dict[str, np.ndarray]) -> None:
        if graph.metadata != weights_mark(weights):
            raise ValueError("the graph is of other weights")
        self.graph = graph
        self._weights = weights

    def outputs(self, examples: Examples) -> dict[str, np.ndarray]:
        """Return a row for each example: of `logits`, the task's first, and of the `features` that they rest on."""
        batches = []
        for batch in examples.batches(_BATCH):
            batches.append(self.graph(*(_without_padding(frames, real) for frames, real in batch)))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    def logits(self, examples: Examples) -> np.ndarray:
        """Return the `logits` of `outputs`."""
        return self.outputs(examples)["logits"].astype(float)

    def probabilities(self, examples: Examples) -> np.ndarray:
        return expit(self.logits(examples)[:, 0])

    def example_outputs(self, examples: Examples) -> tuple[np.ndarray, np.ndarray]:
        outputs = self.outputs(examples)
        return outputs["logits"][:, 0], outputs["features"]

    def embeddings(self, examples: Examples) -> np.ndarray:
        return self.outputs(examples)["features"]

    def aggregate(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        return probabilities

    def arrays(self) -> dict[str, np.ndarray]:
        return self._weights
