"""Finding out whether a step can be a CUDA graph, without capturing one.

A graph replays the same kernels on the same addresses, and runs no Python. A step that waits for a value fails its
capture. One that decides something on the host is worse: every replay would repeat the first decision.
"""

import random
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

import numpy as np
import torch
from torch import Tensor, UntypedStorage
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from pcgflow.models.architectures.network import Network

_aten = torch.ops.aten
_INDEXING = (_aten.index, _aten.index_put, _aten.index_put_, _aten._index_put_impl_)
_VALUE_DEPENDENT = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
_PLAIN_VALUES = (int, float)


def capture_obstacle(step: Callable[[], object], network: Network) -> str | None:
    """Take a step twice, and return what keeps a graph from replaying it, or None. It must have run once before."""
    before = _host_state(network)
    with _Watcher(network.device) as first:
        step()
    if first.obstacle:
        return first.obstacle
    if _host_state(network) != before:
        return "it draws or counts in Python"
    with _Watcher(network.device) as second:
        step()
    if not first.made.isdisjoint(second.read):  # A graph would read the tensor that it was captured with for ever.
        return "it hands a new tensor to the next step"
    return None if first.operations == second.operations else "its operations differ from step to step"


def _host_state(network: Network) -> list[object]:
    """What a step may change without a kernel."""
    attributes = [value for layer in network.modules() for value in vars(layer).values()]
    _, numpy_key, *numpy_place = np.random.get_state()
    return [
        random.getstate(),
        (np.asarray(numpy_key).tobytes(), numpy_place),
        [value for value in attributes if isinstance(value, _PLAIN_VALUES)],
    ]


class _Watcher(TorchDispatchMode):
    """Notes each of torch's operations, the memory that they make and read, and the first that needs the host."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device = device
        self.operations: list[str] = []
        self.made: WeakSet[UntypedStorage] = WeakSet()
        self.read: set[UntypedStorage] = set()
        self.obstacle: str | None = None

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        given = tree_leaves((args, kwargs))
        inputs, outputs = (
            [part for part in parts if isinstance(part, Tensor)] for parts in (given, tree_leaves(result))
        )
        numbers = [part for part in given if isinstance(part, _PLAIN_VALUES)]
        self.operations.append(f"{operation} {[tensor.shape for tensor in inputs]} {numbers}")
        read = {tensor.untyped_storage() for tensor in inputs}
        self.read.update(storage for storage in read if storage not in self.made)
        self.made.update({tensor.untyped_storage() for tensor in outputs} - read)
        if not self.obstacle and (fault := self._fault(operation, args, inputs, outputs)):
            self.obstacle = f"it {fault} in {operation.overloadpacket.__name__}"
        return result

    def _fault(self, operation: Any, args: Any, inputs: list[Tensor], outputs: list[Tensor]) -> str | None:
        kind = operation.overloadpacket
        if kind in _INDEXING:  # The host counts the true values of a mask.
            if any(index is not None and index.dtype == torch.bool for index in args[1]):
                return "reads a value back"
        elif _VALUE_DEPENDENT.intersection(operation.tags):
            return "reads a value back"
        if kind is _aten.lift_fresh and outputs[0].device == self._device:  # As `torch.tensor` of Python's numbers.
            return "copies from the host"
        on_host = [tensor for tensor in (*inputs, *outputs) if tensor.device != self._device]
        is_draw = torch.Tag.nondeterministic_seeded in operation.tags and len(on_host) == len(inputs) + len(outputs)
        # A single number on the host is otherwise a constant, which becomes a kernel's argument.
        if on_host and (kind is _aten._to_copy or is_draw or any(tensor.numel() > 1 for tensor in on_host)):
            return "uses a tensor on the host"
        return None
