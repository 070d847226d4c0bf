"""Loops that Python runs until there is enough work to pay for numba.

Loading numba takes longer than all else about one recording, and its first compilation several seconds.
"""

import time
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np

_PATIENCE_SECONDS = 0.7
"""About what it takes to load numba and its cache."""
_MANY_VALUES = 300_000
_seconds_interpreted = 0.0


def expect_much_work() -> None:
    """Compile the loops from their next call on."""
    global _seconds_interpreted
    _seconds_interpreted = _PATIENCE_SECONDS


@cache
def compiled(loop: Callable[..., Any]) -> Callable[..., Any] | None:
    """Return the loop as machine code, or None where numba is not installed."""
    try:
        from numba import njit
    except ImportError:
        return None
    machine_code: Callable[..., Any] = njit(cache=True, nogil=True)(loop)
    return machine_code


def interpreted(loop: Callable[..., Any], changed: np.ndarray, *others: np.ndarray) -> Any:
    """Run the loop in Python, on lists, which it indexes several times faster than arrays."""
    values = changed.tolist()
    result = loop(values, *(other.tolist() for other in others))
    changed[...] = values
    return result


def hot_loop(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function of arrays that indexes one axis at a time, and whose caller sees changes to the first only.

    Both ways of running it do the same arithmetic in float64.
    """

    @wraps(loop)
    def run(*arrays: np.ndarray) -> Any:
        global _seconds_interpreted
        is_worthwhile = _seconds_interpreted >= _PATIENCE_SECONDS or arrays[0].size >= _MANY_VALUES
        if is_worthwhile and (machine_code := compiled(loop)):
            return machine_code(*arrays)
        started = time.perf_counter()
        result = interpreted(loop, *arrays)
        _seconds_interpreted += time.perf_counter() - started
        return result

    return run
