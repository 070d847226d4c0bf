"""scikit-learn's fitted trees as tensors, so that a saved model holds arrays and no code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Trees(nn.Module):
    """Sums over trees the value of the leaf that an example reaches. A leaf is stored as its own two children."""

    children_of: Tensor
    feature: Tensor
    threshold: Tensor
    value: Tensor
    roots: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("children_of", "feature", "roots"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.int64))
        for name in ("threshold", "value"):
            self.register_buffer(name, torch.zeros(0))

    def adopt(self, trees: Sequence[Any], values: Sequence[np.ndarray]) -> None:
        """Take fitted `tree_` objects, and for each the value of every node."""
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum(sizes) - sizes
        children = np.concatenate([np.stack([tree.children_left, tree.children_right], axis=1) for tree in trees])
        is_leaf = children < 0
        own_index = np.arange(len(children))[:, None]
        root_of_node = np.repeat(roots, sizes)[:, None]
        exact = np.concatenate([tree.threshold for tree in trees])
        rounded = exact.astype(np.float32)
        arrays = {
            "roots": roots,
            "children_of": np.where(is_leaf, own_index, children + root_of_node),
            "feature": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
            # Rounded down, so that every float32 falls on the side that it fell on in scikit-learn.
            "threshold": np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded),
            "value": np.concatenate(values).astype(np.float32),
        }
        for name, array in arrays.items():
            setattr(self, name, torch.from_numpy(array).to(self.get_buffer(name)))

    def forward(self, features: Tensor) -> Tensor:
        nodes = self.roots.expand(len(features), -1)
        while True:
            goes_right = features.gather(1, self.feature[nodes]) > self.threshold[nodes]
            following = self.children_of[nodes, goes_right.long()]
            if torch.equal(following, nodes):
                return self.value[nodes].sum(dim=1)
            nodes = following
