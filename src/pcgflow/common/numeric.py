"""The few functions of SciPy that every prediction needs. Importing any part of SciPy takes a fifth of a second."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def expit(logits: ArrayLike) -> Any:
    """Return the probabilities of log odds."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(np.negative(logits)))


def logit(probabilities: ArrayLike) -> Any:
    """Return the log odds of probabilities."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities) - np.log1p(np.negative(probabilities))


def log_softmax(logits: np.ndarray) -> np.ndarray:
    """Return log probabilities over the last axis."""
    columns = np.ascontiguousarray(logits.T)  # NumPy reduces a short last axis slowly.
    shifted = columns - columns.max(axis=0)
    return np.ascontiguousarray((shifted - np.log(np.exp(shifted).sum(axis=0))).T)


@cache
def fast_lengths() -> np.ndarray:
    """Return in order the lengths with no prime factor above five, which a Fourier transform does fastest."""
    lengths = [2**twos * 3**threes * 5**fives for twos in range(33) for threes in range(21) for fives in range(14)]
    return np.array(sorted(length for length in lengths if length <= 2**32))


def next_fast_length(length: int) -> int:
    """Return the first of `fast_lengths` that is at least `length`."""
    return int(fast_lengths()[np.searchsorted(fast_lengths(), length)])
