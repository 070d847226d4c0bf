"""Frames from a user's function. It always runs from a copy of its code, so that a store and a saved model agree."""

import copy
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow.common.code_copy import CodeCopy, CodeProcess
from pcgflow.common.errors import AudioError
from pcgflow.common.hashing import digest
from pcgflow.common.user_code import load_named, pointing_into
from pcgflow.features.params import FeatureCode, FrontEnd

_SPARE_FRAMES = 2
_LONGEST_WINDOW_S = 1
"""A function that does not pad gives fewer frames, by the length of its window."""
_SHORTEST_S = 2


class FeatureError(AudioError):
    """A user's function failed on one recording."""


_copies: dict[str, CodeCopy] = {}


def _copy_of(spec: str, code: FeatureCode) -> CodeCopy:
    key = digest([spec, code.files, code.data_digests])
    if key not in _copies:
        files = {name: source.encode() for name, source in code.files.items()} | code.data
        _copies[key] = (CodeProcess if code.data_digests else CodeCopy)(spec, files)
    return _copies[key]


def custom_frames(sound: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """Return the function's frames for a conditioned recording, in float32, since their range is not known."""
    assert front_end.code, "the function's code was not added to the front end"
    spec, code = front_end.frames, _copy_of(front_end.frames, front_end.code)
    # This is also a copy, so the function may change it.
    samples = np.pad(sound, (0, max(0, _SHORTEST_S * front_end.rate_hz - len(sound), front_end.hop - len(sound))))
    try:
        frames = code.call(_call, spec, code.folder, (samples, front_end.rate_hz, front_end.hop), front_end.options)
    except ChildProcessError:
        raise FeatureError(f"the feature function {spec} ended its process, as when memory runs out.") from None
    if fault := _fault(frames, len(samples) / front_end.hop, front_end):
        raise FeatureError(f"the feature function {spec} gave {fault}.")
    return frames


@cache
def _load(spec: str, folder: Path) -> Callable[..., object]:
    with pointing_into(folder, f"The feature function {spec} cannot be loaded"):
        function: Callable[..., object] = load_named(spec, folder, "function")
    return function


def _call(spec: str, folder: Path, arguments: tuple[object, ...], options: dict[str, Any]) -> np.ndarray:
    function, subject = _load(spec, folder), f"the feature function {spec}"
    with pointing_into(folder, f"{subject} failed", FeatureError), np.errstate(all="ignore"):
        returned = function(*arguments, **copy.deepcopy(options))
        frames = np.asarray(returned)
        if frames.dtype.kind not in "biuf":
            held = frames.dtype if isinstance(returned, np.ndarray) else type(returned).__name__
            raise FeatureError(f"{subject} gave {held}, and should give an array of real numbers.")
        return np.array(frames, np.float32, order="C")


def _fault(frames: np.ndarray, expected: float, front_end: FrontEnd) -> str | None:
    fewest = max(1, expected - _SPARE_FRAMES - _LONGEST_WINDOW_S * front_end.frame_hz)
    if frames.ndim != 2 or not frames.size or not fewest <= len(frames) <= expected + _SPARE_FRAMES:
        return f"the shape {frames.shape}, and should give (frames, width) with about {round(expected)} frames"
    if (width := front_end.code and front_end.code.width) and frames.shape[1] != width:
        return f"{frames.shape[1]} values a frame, and {width} for another recording; keep the width fixed"
    if not np.isfinite(frames).all():
        return "NaN or infinity; add a floor before each logarithm and division"
    return None
