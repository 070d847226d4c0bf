"""Writing an ONNX graph as arithmetic. A Python int stands for an int64, and a float for a float32."""

import itertools
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

_numbers = itertools.count()
_open_graphs: list[list[onnx.NodeProto]] = []
_known: ChainMap[bytes, "Value"] = ChainMap()
"""The result of each node that the open graphs hold, by what it computes."""


def _operator(kind: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        return node(kind, other, self) if swapped else node(kind, self, other)

    return apply


@dataclass(frozen=True)
class Value:
    """A tensor of the graph that is being written."""

    name: str
    __array_ufunc__ = None  # NumPy then leaves `array * value` to this class.

    __add__, __radd__ = _operator("Add"), _operator("Add", swapped=True)
    __sub__, __rsub__ = _operator("Sub"), _operator("Sub", swapped=True)
    __mul__, __rmul__ = _operator("Mul"), _operator("Mul", swapped=True)
    __truediv__, __rtruediv__ = _operator("Div"), _operator("Div", swapped=True)
    __floordiv__ = _operator("Div")  # Of integers that are not negative.
    __mod__, __matmul__ = _operator("Mod"), _operator("MatMul")
    __lt__, __le__ = _operator("Less"), _operator("LessOrEqual")
    __gt__, __ge__ = _operator("Greater"), _operator("GreaterOrEqual")
    __and__, __or__ = _operator("And"), _operator("Or")

    def __invert__(self) -> "Value":
        return node("Not", self)

    def __getitem__(self, index: Any) -> "Value":
        """Take a slice of the first axis, or the rows at some indices."""
        if not isinstance(index, slice):
            return node("Gather", self, index)
        start = 0 if index.start is None else index.start
        return node("Slice", self, vector(start), vector(self.length() if index.stop is None else index.stop))

    def columns(self, index: Any) -> "Value":
        """Return the entries at some indices of the last axis."""
        return node("Gather", self, index, axis=-1)

    def length(self) -> "Value":
        """Return the size of the first axis."""
        return node("Shape", self)[0]

    def reshape(self, *sizes: Any) -> "Value":
        """Return the same values in another shape."""
        return node("Reshape", self, vector(*sizes))

    def as_column(self) -> "Value":
        """Return the values with a new last axis."""
        return node("Unsqueeze", self, [-1])

    def as_float(self) -> "Value":
        """Return the values as float32."""
        return node("Cast", self, to=TensorProto.FLOAT)

    def as_int(self) -> "Value":
        """Return the values as int64, cut towards zero."""
        return node("Cast", self, to=TensorProto.INT64)

    def sum(self, axis: int | None = None) -> "Value":
        """Return the sum along an axis, or of all."""
        return self._reduced("ReduceSum", axis)

    def mean(self, axis: int | None = None) -> "Value":
        """Return the mean along an axis, or of all."""
        return self._reduced("ReduceMean", axis)

    def max(self, axis: int | None = None) -> "Value":
        """Return the maximum along an axis, or of all."""
        return self._reduced("ReduceMax", axis)

    def min(self, axis: int | None = None) -> "Value":
        """Return the minimum along an axis, or of all."""
        return self._reduced("ReduceMin", axis)

    def _reduced(self, kind: str, axis: int | None) -> "Value":
        return node(kind, self, keepdims=0) if axis is None else node(kind, self, [axis], keepdims=0)


def _new_value() -> Value:
    return Value(f"v{next(_numbers)}")


def constant(values: Any) -> Value:
    """Return a number, a list or an array as a tensor."""
    array = np.asarray(values)
    array = array.astype({"f": np.float32, "i": np.int64, "b": np.bool_}[array.dtype.kind])
    return node("Constant", value=numpy_helper.from_array(array))


def node(kind: str, *inputs: Any, outputs: int = 1, **attributes: Any) -> Value:
    """Add an operator of ONNX, and return the first of its outputs. None is added twice."""
    names = [value.name if isinstance(value, Value) else constant(value).name for value in inputs]
    added = helper.make_node(kind, names, [], **attributes)
    key = added.SerializeToString()
    if key not in _known:
        added.output.extend(_new_value().name for _ in range(outputs))
        _open_graphs[-1].append(added)
        _known[key] = Value(added.output[0])
    return _known[key]


def vector(*integers: Any) -> Value:
    """Return integers, known or not, as one axis."""
    return node("Concat", *(node("Reshape", integer, [1]) for integer in integers), axis=0)


@contextmanager
def new_graph() -> Iterator[list[onnx.NodeProto]]:
    """Yield the list that the nodes go to. Each outermost graph counts its names from zero."""
    global _numbers
    if not _open_graphs:
        _numbers = itertools.count()
    _open_graphs.append([])
    _known.maps.insert(0, {})
    try:
        yield _open_graphs[-1]
    finally:
        _open_graphs.pop()
        _known.maps.pop(0)


def loop(count: Value, first: Value, step: Callable[[Value, Value], Value]) -> Value:
    """Return a float tensor after `count` steps, each of which gets its number and the tensor so far."""
    number, goes_on, before = _new_value(), _new_value(), _new_value()
    with new_graph() as nodes:
        after = node("Identity", step(number, before))
        still_goes_on = node("Identity", goes_on)
    declare = helper.make_tensor_value_info
    inputs = [
        declare(number.name, TensorProto.INT64, []),
        declare(goes_on.name, TensorProto.BOOL, []),
        declare(before.name, TensorProto.FLOAT, None),
    ]
    outputs = [declare(still_goes_on.name, TensorProto.BOOL, []), declare(after.name, TensorProto.FLOAT, None)]
    return node("Loop", count, True, first, body=helper.make_graph(nodes, "step", inputs, outputs))


def embed(content: bytes, *inputs: Value) -> dict[str, Value]:
    """Add a saved network's graph, and return its outputs for these inputs."""
    key = repr(inputs).encode() + content
    is_new = key not in _known
    prefix = f"{_known.setdefault(key, _new_value()).name}_"
    graph = onnx.compose.add_prefix_graph(onnx.load_from_string(content).graph, prefix)
    if is_new:
        nodes = _open_graphs[-1]
        pairs = zip(inputs, graph.input, strict=True)
        nodes += [helper.make_node("Identity", [given.name], [declared.name]) for given, declared in pairs]
        nodes += [helper.make_node("Constant", [], [weights.name], value=weights) for weights in graph.initializer]
        nodes += graph.node
    return {output.name.removeprefix(prefix): Value(output.name) for output in graph.output}
