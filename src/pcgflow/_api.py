"""`pcgflow.segment` and `pcgflow.predict`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from numpy.typing import ArrayLike

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.corpora.audio.decoding import from_array, read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.features.segmentation.segmenter import Beats, shipped_segmenter
from pcgflow.models.inference.result import Prediction

Source = str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class Segmentation:
    """`states` has rows of start, end (seconds) and name. Without a heartbeat it is empty and `note` says why."""

    path: str | None
    heart_rate_bpm: float | None
    confidence: float | None
    states: list[tuple[float, float, str]]
    note: str | None = None
    error: str | None = None

    @classmethod
    def _of(cls, beats: Beats, path: str | None) -> Self:
        states = [
            (round(start, 4), round(end, 4), STATE_NAMES[int(state)]) for start, end, state in beats.spans.tolist()
        ]
        rate = None if beats.heart_rate_bpm is None else round(beats.heart_rate_bpm, 1)
        return cls(path, rate, round(beats.confidence, 3), states, beats.note)


def _load(audio: Source, sample_rate: float | None) -> tuple[Audio, str | None]:
    path = os.fsdecode(audio) if isinstance(audio, str | os.PathLike) else None
    if (path is None) == (sample_rate is None):
        raise PcgflowError("Pass a path alone, or an array with its sample_rate in Hz.")
    try:
        if path is not None:
            return read_audio(Path(path)), path
        return from_array(audio, sample_rate or 0), None  # type: ignore[arg-type]
    except AudioError as error:
        raise AudioError(f"{path or 'The array'}: {error}.") from None


def segment(audio: Source, sample_rate: float | None = None) -> Segmentation:
    """Find S1, systole, S2 and diastole in a file, or in an array with its rate in Hz.

    Raises `PcgflowError` for audio that cannot be read.
    """
    sound, path = _load(audio, sample_rate)
    return Segmentation._of(shipped_segmenter()(sound.samples), path)


def predict(
    audio: Source,
    sample_rate: float | None = None,
    *,
    task: str | None = None,
    model: str | int | os.PathLike[str] | None = None,
) -> Prediction:
    """Classify a file, or an array with its rate in Hz.

    `task` is `abnormal` or `murmur`. `model` is a model's folder, `shipped`, or an alias or version in the
    registry of the workspace around the working directory; by default its champion, and without one the
    shipped model. Raises `PcgflowError` for audio that cannot be read and for a model that cannot be found.
    """
    from pcgflow.flows.registry.loading import find_predictor

    sound, path = _load(audio, sample_rate)
    if isinstance(model, os.PathLike):  # A folder, even if it is called 3 or champion.
        model = os.path.join(".", model)  # noqa: PTH118
    return find_predictor(task, None if model is None else str(model))(sound, path)
