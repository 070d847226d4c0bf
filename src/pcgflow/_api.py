"""The functions of the public API."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeAlias

from numpy.typing import ArrayLike

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.corpora.audio.decoding import from_array, read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.features.segmentation.segmenter import Beats
from pcgflow.models.inference.result import PatientPrediction, Prediction

if TYPE_CHECKING:
    from pcgflow.models.inference.predictor import Predictor

Source: TypeAlias = str | os.PathLike[str] | ArrayLike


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
    def _of(cls, audio: Audio, beats: Beats, path: str | None) -> Self:
        states = [
            (round(start, 4), round(end, 4), STATE_NAMES[int(state)]) for start, end, state in beats.spans.tolist()
        ]
        rate = None if beats.heart_rate_bpm is None else round(beats.heart_rate_bpm, 1)
        note = "; ".join(filter(None, [beats.note, *audio.notes])) or None
        return cls(path, rate, round(beats.confidence, 3), states, note)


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


def segment(audio: Source, sample_rate: float | None = None, *, method: str = "network") -> Segmentation:
    """Find S1, systole, S2 and diastole in a file, or in an array with its rate in Hz.

    `method` is `network` or `springer`. Raises `PcgflowError` for audio that cannot be read.
    """
    sound, path = _load(audio, sample_rate)
    return Segmentation._of(sound, shipped_segmenter(method)(sound.samples), path)


def predict(
    audio: Source,
    sample_rate: float | None = None,
    *,
    task: str | None = None,
    model: str | int | os.PathLike[str] | None = None,
) -> Prediction:
    """Classify a file, or an array with its rate in Hz.

    `task` is `abnormal`, `murmur` or a team's own. `model` is a model's folder, `shipped`, or an alias or version in
    the registry of the workspace around the working directory; by default its champion, and without one the
    shipped model. Raises `PcgflowError` for audio that cannot be read and for a model that cannot be found.
    """
    sound, path = _load(audio, sample_rate)
    return _predictor(task, model)(sound, path)


def predict_patient(
    recordings: Iterable[Source],
    sample_rate: float | None = None,
    *,
    task: str | None = None,
    model: str | int | os.PathLike[str] | None = None,
    patient: str = "",
) -> PatientPrediction:
    """Give one verdict over all of a person's recordings: files, or arrays with their rate in Hz.

    The other arguments and the errors are those of `predict`. An array's `path` is its place in the list, from 0.
    """
    from pcgflow.models.inference.patients import judge_patient

    if isinstance(recordings, str | os.PathLike) or not (sources := list(recordings)):
        raise PcgflowError("Pass a list of one person's recordings.")
    predictor = _predictor(task, model)
    rows = []
    for place, source in enumerate(sources):
        sound, path = _load(source, sample_rate)
        rows.append(predictor(sound, path or str(place)))
    return judge_patient(patient, rows, predictor.model.card.threshold)


def _predictor(task: str | None, model: str | int | os.PathLike[str] | None) -> "Predictor":
    from pcgflow.flows.registry.loading import find_predictor, model_name

    return find_predictor(task, model_name(model))
