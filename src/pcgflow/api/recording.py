"""The functions that judge, measure and segment recordings in one call."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

from numpy.typing import ArrayLike

from pcgflow.api.classifier import Classifier, check_unit
from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.corpora.audio.inputs import is_one_input, list_inputs, one_input
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.own.reading import ask_reading
from pcgflow.corpora.params import NamedColumns, WordList
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.features.segmentation.segmenter import Beats
from pcgflow.models.classifier import patient_rows
from pcgflow.models.inference.notes import REASONS, join_notes
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.result import Measurement
from pcgflow.registry.loading import ModelName

Source: TypeAlias = str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class Segmentation:
    """`states` has rows of start, end (seconds) and name. Without a heartbeat it is empty and `note` says why."""

    path: str | None
    heart_rate_bpm: float | None
    confidence: float | None
    """From 0 to 1. Under one half, the states are a guess."""
    states: list[tuple[float, float, str]]
    note: str | None = None
    error: str | None = None

    @classmethod
    def _segment(cls, audio: Audio, method: str, path: str | None) -> tuple[Self, Beats]:
        """A recording in which the screening finds no heart has no beats, whatever rhythm it has."""
        analysis = Analysis(audio.samples)
        beats = analysis.beats if method == "network" else shipped_segmenter(method)(audio.samples)
        if analysis.screening.reason == "no_heartbeat" and len(beats.spans):
            beats = Beats(beats.spans[:0], None, 0.0, str(REASONS["no_heartbeat"]))
        states = [
            (round(start, 4), round(end, 4), STATE_NAMES[int(state)]) for start, end, state in beats.spans.tolist()
        ]
        rate = None if beats.heart_rate_bpm is None else round(beats.heart_rate_bpm, 1)
        return cls(path, rate, round(beats.confidence, 3), states, join_notes([beats.note, *audio.notes])), beats


def segment(audio: Source, sample_rate: float | None = None, *, method: str = "network") -> Segmentation:
    """Find S1, systole, S2 and diastole in a file, or in an array with its rate in Hz.

    `method` is `network` or `springer`. Raises `PcgflowError` for audio that cannot be read.
    """
    given = one_input(audio, sample_rate)
    return Segmentation._segment(given.read_or_raise(), method, given.name)[0]


def predict(
    audio: Source,
    sample_rate: float | None = None,
    *,
    task: str | None = None,
    model: ModelName | None = None,
    site: str | None = None,
) -> Prediction:
    """Classify a file, or an array with its rate in Hz.

    `task` is `abnormal`, `murmur` or a team's own. `model` is a model's folder, `shipped`, or an alias or version in
    the registry of the workspace around the working directory; by default its champion, and without one the
    shipped model. `site` is the chest site, for a model that weighs it; by default the file's name tells it.
    Raises `PcgflowError` for audio that cannot be read and for a model that cannot be found.
    """
    given = one_input(audio, sample_rate)
    sound = given.read_or_raise()
    return Classifier.load(task, model).alone().predict_audio(sound, given.name, site=site)


def predict_patient(
    recordings: Iterable[Source],
    sample_rate: float | None = None,
    *,
    task: str | None = None,
    model: ModelName | None = None,
    patient: str = "",
) -> PatientPrediction:
    """Give one verdict over all of a person's recordings: files, or arrays with their rate in Hz.

    The other arguments are those of `predict`. An array's `path` is its place in the list, from 0. What cannot be
    read is named in `error` and does not count; if nothing can be read, this raises `PcgflowError`.
    """
    if isinstance(recordings, str | os.PathLike) or not (sources := list(recordings)):
        raise PcgflowError("Pass a list of one person's recordings.")
    inputs = [one_input(source, sample_rate, str(place)) for place, source in enumerate(sources)]
    (result,) = patient_rows(patient, list(Classifier.load(task, model).alone().assess_all(inputs)))
    if result.label is None:
        raise AudioError(f"{result.error}.")
    return result


def measure(
    recordings: Any,
    sample_rate: float | None = None,
    *,
    by: Literal["recording", "patient"] = "recording",
    table: str | os.PathLike[str] | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    columns: NamedColumns | None = None,
) -> Any:
    """Measure the rate, the heart sounds, the rhythm and any murmur.

    One file or array gives a `Measurement`, and raises `PcgflowError` if it cannot be read. Whatever else
    `Classifier.predict` takes gives a DataFrame with the columns of `pcgflow measure`, and its arguments mean the same.
    """
    from pcgflow.models.measuring.measuring import measurement_rows

    check_unit(by)
    inputs = list_inputs(recordings, sample_rate)
    is_one = by == "recording" and is_one_input(recordings) and not inputs[0].folder
    rows = measurement_rows(
        [one_input(recordings, sample_rate)] if is_one else inputs, by, ask_reading(table, ill, healthy, skip, columns)
    )
    if not is_one:
        import pandas as pd

        return pd.DataFrame(rows)
    (row,) = rows
    if row["error"]:
        raise AudioError(f"{row['path'] or 'The array'}: {row['error']}.")
    return Measurement(**row)
