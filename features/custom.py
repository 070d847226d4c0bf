"""Frames from a user's function. It always runs from a copy of its code, so that a store and a saved model agree."""

import copy
from collections.abc import Callable
from functools import cache

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.common.user_code import CodeCopy, load_named, pointing_into
from pcgflow.features.params import FrontEnd

_SPARE_FRAMES = 2
_LONGEST_WINDOW_S = 1
"""A function that does not pad gives fewer frames, by the length of its window."""
_SHORTEST_S = 2


class FeatureError(AudioError):
    """A user's function failed on one recording."""


@cache
def _loaded(spec: str, files: tuple[tuple[str, str], ...]) -> tuple[CodeCopy, Callable[..., object]]:
    code = CodeCopy(spec, dict(files))
    with code.importable(), pointing_into(code.folder, f"The feature function {spec} cannot be loaded"):
        return code, load_named(spec, code.folder, "function")


def custom_frames(sound: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """Return the function's frames for a conditioned recording, in float32, since their range is not known."""
    assert front_end.code, "the function's code was not added to the front end"
    code, function = _loaded(front_end.frames, tuple(front_end.code.files.items()))
    subject = f"the feature function {front_end.frames}"
    # This is also a copy, so the function may change it.
    samples = np.pad(sound, (0, max(0, _SHORTEST_S * front_end.rate_hz - len(sound), front_end.hop - len(sound))))
    with code.importable(), pointing_into(code.folder, f"{subject} failed", FeatureError), np.errstate(all="ignore"):
        returned = function(samples, front_end.rate_hz, front_end.hop, **copy.deepcopy(front_end.options))
        frames = np.asarray(returned)
        if frames.dtype.kind not in "biuf":
            held = frames.dtype if isinstance(returned, np.ndarray) else type(returned).__name__
            raise FeatureError(f"{subject} gave {held}, and should give an array of real numbers.")
        frames = np.array(frames, np.float32, order="C")
    if fault := _fault(frames, len(samples) / front_end.hop, front_end):
        raise FeatureError(f"{subject} gave {fault}.")
    return frames


def _fault(frames: np.ndarray, expected: float, front_end: FrontEnd) -> str | None:
    fewest = max(1, expected - _SPARE_FRAMES - _LONGEST_WINDOW_S * front_end.frame_hz)
    if frames.ndim != 2 or not frames.size or not fewest <= len(frames) <= expected + _SPARE_FRAMES:
        return f"the shape {frames.shape}, and should give (frames, width) with about {round(expected)} frames"
    if (width := front_end.code and front_end.code.width) and frames.shape[1] != width:
        return f"{frames.shape[1]} values a frame, and {width} for another recording; keep the width fixed"
    if not np.isfinite(frames).all():
        return "NaN or infinity; add a floor before each logarithm and division"
    return None
