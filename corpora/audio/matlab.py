"""MATLAB files that hold a signal with its rate, as plain variables or in a struct."""

import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.conversion import MAX_CHANNELS, to_audio
from pcgflow.corpora.audio.records import MAX_SIGNAL_BYTES
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.audio.signals import heart_signal, is_other_signal

SUFFIX = ".mat"
_RATE_NAMES = re.compile(r"fs(hz)?|sr|s?rate|sampl(e|ing)(rate|freq|frequency)|freq")
_NO_SOUND = re.compile(r"label|annot|state|mask|marker|onset|peak|segment|index|time|(^|[._])t$", re.IGNORECASE)
_SHORTEST_SIGNAL = 100
_FEWEST_LEVELS = 10
"""A variable of fewer whole numbers holds labels."""
_ERRORS = (ValueError, TypeError, IndexError, KeyError, OSError, OverflowError, MemoryError, zlib.error, AttributeError)


def _variables(path: Path) -> dict[str, np.ndarray]:
    """The numeric variables, with the fields of structs as `struct.field`."""
    from scipy.io import matlab

    if path.stat().st_size > MAX_SIGNAL_BYTES:
        raise AudioError("its variables are too large for a recording; cut it into parts")
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            listed = list(_listed(file))
            if sum(8 * math.prod(shape) for _, shape, _ in listed) > MAX_SIGNAL_BYTES:
                raise AudioError("its variables are too large for a recording; cut it into parts")
            # Tables of cells, such as PhysioNet's annotations, hold no signal and are slow to read.
            names = [name for name, shape, kind in listed if kind != "cell" or math.prod(shape) == 1]
            return dict(_numeric(matlab.loadmat(file, simplify_cells=True, variable_names=names))) if names else {}
    except NotImplementedError:
        raise AudioError("MATLAB's format 7.3 is not read; save it with -v7") from None
    except (matlab.MatReadError, *_ERRORS):
        raise AudioError("not a MATLAB file, or damaged") from None


def _listed(file: BinaryIO) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each variable. SciPy cannot list an object, such as a `string` or a `table`."""
    from scipy.io import matlab

    parts = matlab.varmats_from_mat(file) if matlab.matfile_version(file)[0] == 1 else [("all", file)]
    for name, part in parts:
        with suppress(TypeError):
            yield from matlab.whosmat(part) if name else ()  # The objects' own data has no name.


def _numeric(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{name}.")
        elif isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "iuf":
            yield prefix + name, np.asarray(value)


def _signals(variables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those that may be a sound, and are no times, labels or ECG."""

    def may_be_sound(name: str, values: np.ndarray) -> bool:
        if not 0 < values.ndim <= 2 or max(values.shape) < _SHORTEST_SIGNAL or _NO_SOUND.search(name):
            return False
        levels = np.unique(values)
        is_labels = 1 < len(levels) < _FEWEST_LEVELS and (levels == levels.round()).all()
        is_time = values.ndim == 1 and (np.diff(values.astype(float)) > 0).all()
        return not (is_labels or is_time or is_other_signal(name.rpartition(".")[2]))

    return {name: values for name, values in variables.items() if may_be_sound(name, values)}


def may_hold_recording(path: Path) -> bool:
    """Return False for a file that plainly holds something else. One that cannot be read gets its error later."""
    try:
        return bool(_signals(_variables(path)))
    except (AudioError, OSError):
        return True


def read_matlab(path: Path) -> Audio:
    """Return the one signal of a MATLAB file, or the one called PCG."""
    variables = _variables(path)
    signals = _signals(variables)
    rates = {
        float(values.item())
        for name, values in variables.items()
        if values.size == 1 and _RATE_NAMES.fullmatch(name.rpartition(".")[2].lower().replace("_", ""))
    }
    if not signals or len(rates) != 1:
        raise AudioError("a MATLAB file needs one signal, and its rate in a variable such as fs")
    chosen, notes = heart_signal(list(signals))
    name = list(signals)[chosen]
    samples = np.atleast_2d(signals[name]).astype(np.float32)
    samples = samples.T if samples.shape[0] < samples.shape[1] else samples
    if samples.shape[1] > MAX_CHANNELS:
        raise AudioError(f"its variable {name} has {samples.shape[1]} rows, too many for a recording's channels")
    audio = to_audio([samples], rates.pop(), samples.shape[1])
    return replace(audio, notes=(*notes, *audio.notes))
