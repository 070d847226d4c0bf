"""The functions of NumPy that the graph needs and ONNX has no one operator for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pcgflow.models.export.builder import Value, constant, loop, node, vector


def arange(count: Any) -> Value:
    """Return the integers from zero to below `count`."""
    return node("Range", 0, count, 1)


def zeros(*sizes: Any) -> Value:
    """Return float zeros of this shape."""
    return node("ConstantOfShape", vector(*sizes))


def join(*parts: Any) -> Value:
    """Return the parts end to end."""
    return node("Concat", *parts, axis=0)


def where(condition: Value, chosen: Any, otherwise: Any) -> Value:
    """Return `chosen` where the condition holds."""
    return node("Where", condition, chosen, otherwise)


def larger(first: Any, second: Any) -> Value:
    """Return the larger of each pair."""
    return node("Max", first, second)


def smaller(first: Any, second: Any) -> Value:
    """Return the smaller of each pair."""
    return node("Min", first, second)


def rounded(values: Value) -> Value:
    """Return the nearest integers."""
    return node("Round", values).as_int()


def parts_needed(total: Value, size: Any) -> Value:
    """Return how many parts of `size` hold `total`."""
    return (total + size - 1) // size


def at_least(values: Value, length: Any) -> Value:
    """Return one axis of values, with zeros after them up to `length`."""
    return join(values, zeros(larger(length - values.length(), 0)))


def argmax(values: Value) -> Value:
    """Return the place of the first largest value along the last axis."""
    return node("ArgMax", values.as_float(), axis=-1, keepdims=0)


def variance(values: Value) -> Value:
    """Return the variance along the last axis."""
    centred = values - values.mean(-1).as_column()
    return (centred * centred).mean(-1)


def quantile(values: Value, share: float, counted: Value | None = None) -> Value:
    """Return a quantile of one axis of values, or of the `counted` ones."""
    count = values.length()
    if counted is not None:
        values, count = where(counted, values, values.max()), larger(counted.as_int().sum(), 1)
    ordered = node("TopK", values, vector(count), largest=0, outputs=2)
    place = (count - 1).as_float() * share
    below = place.as_int()
    return ordered[below] + (ordered[smaller(below + 1, count - 1)] - ordered[below]) * (place - below.as_float())


def convolved(values: Value, kernel: np.ndarray, stride: int = 1) -> Value:
    """Return one axis of values, filtered with a symmetric kernel wherever all of it fits."""
    return node("Conv", values.reshape(1, 1, -1), kernel[None, None], strides=[stride]).reshape(-1)


def map_parts(values: Value, size: int, function: Callable[[Value], Value]) -> Value:
    """Split the first axis evenly into parts of about `size`, and join the one-axis results of `function` on each."""
    total = values.length()
    count = larger(rounded(total.as_float() / float(size)), 1)

    def start(number: Value) -> Value:
        return number * (total // count) + smaller(number, total % count)

    def step(number: Value, done: Value) -> Value:
        return join(done, function(values[start(number) : start(number + 1)]))

    return loop(count, zeros(0), step)


def turns(numerators: Value, denominator: Any) -> tuple[Value, Value]:
    """Return the cosines and sines of these fractions of a turn. Integers keep a large angle exact."""
    whole = denominator if isinstance(denominator, Value) else constant(denominator)
    angles = (numerators % whole).as_float() / whole.as_float() * (2 * math.pi)
    return node("Cos", angles), node("Sin", angles)


def power_spectrum(values: Value, rows: Value, columns: Value) -> Value:
    """Return the squared `rfft` of `rows * columns` values, as two products of small matrices (Cooley and Tukey).

    onnxruntime's own transform is inexact in float32 at long lengths other than powers of two.
    """
    size = rows * columns
    table = at_least(values, size).reshape(rows, columns)
    cosines, sines = turns(arange(rows).as_column() * arange(rows), rows)
    real, imaginary = cosines @ table, sines @ table
    cosines, sines = turns(arange(rows).as_column() * arange(columns), size)
    real, imaginary = real * cosines - imaginary * sines, real * sines + imaginary * cosines
    cosines, sines = turns(arange(columns).as_column() * arange(columns), columns)
    real, imaginary = real @ cosines - imaginary @ sines, real @ sines + imaginary @ cosines
    return node("Transpose", real * real + imaginary * imaginary).reshape(-1)[: size // 2 + 1]
