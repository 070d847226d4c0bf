"""The one way from audio to a verdict: for the commands, Python, the server, MLflow's pyfunc and the gate."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.forked_map import forked_map
from pcgflow.common.numeric import expit
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.inputs import Input, list_inputs
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.own.patient_ids import site_in_name, usual_site
from pcgflow.corpora.tasks import match_task, none_found
from pcgflow.features.hum import mains_hz
from pcgflow.models.inference.bundle import model_folders, save_models
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis, is_masked
from pcgflow.models.inference.shipped import murmur_timing, shipped_model

if TYPE_CHECKING:
    import pandas as pd

OnAnalysis = Callable[[Input, Analysis, Prediction], Any]
"""Work on a recording while its analysis is at hand, such as drawing it."""


@dataclass(frozen=True)
class Outcome:
    """The prediction for one input, with what else a caller needs of its audio."""

    predictions: tuple[Prediction, ...]
    """One for each task."""
    audio_digest: str | None = None
    """None for what does not count as a recording: an unreadable file, or one without the band of murmurs."""
    audio_notes: tuple[str, ...] = ()
    extra: Any = None
    """What `on_analysis` returned."""

    @property
    def prediction(self) -> Prediction:
        """That of the first task."""
        return self.predictions[0]


@dataclass(frozen=True, repr=False)
class Classifier:
    """A trained model with the screening in front of it. Get one from `Classifier.load`."""

    model: Model
    name: str
    others: tuple["Classifier", ...] = ()
    """Those of the further tasks, in a model of several."""

    @classmethod
    def load(cls, task: str | None = None, model: str | int | os.PathLike[str] | None = None) -> "Classifier":
        """Load the model of a task: `abnormal`, `murmur` or a team's own.

        `model` is a model's folder, `shipped`, or an alias or version in the registry of the workspace around the
        working directory. By default it is the champion, and without one the shipped model.
        """
        from pcgflow.flows.registry.loading import find_classifier, model_name

        return find_classifier(task, model_name(model))

    @property
    def task(self) -> str:
        """The name of the task, which is also the label of a positive recording."""
        return self.model.card.plan.label

    @property
    def tasks(self) -> list[str]:
        """The names of all its tasks. `task`, `threshold` and `embed` are those of the first."""
        return [found.task for found in self.of_each_task()]

    @property
    def threshold(self) -> float:
        """The probability from which a recording is positive."""
        return self.model.card.threshold

    def __repr__(self) -> str:
        return f"Classifier(task={self.task!r}, model={self.name!r}, threshold={self.threshold:.3f})"

    def predict(
        self,
        recordings: Any,
        sample_rate: float | None = None,
        *,
        by: Literal["recording", "patient"] = "recording",
        table: str | os.PathLike[str] | None = None,
    ) -> "pd.DataFrame":
        """Return a row for each recording or each person, with the columns of `pcgflow predict`.

        `recordings` is a file, a folder, an array with its `sample_rate`, a list of those, or the result of
        `load_recordings`. What cannot be read gets a row with `error`. `table` says whose each file is.
        """
        import pandas as pd

        from pcgflow.corpora.own.patients import check_grouping, inputs_by_patient

        check_grouping(by, table)
        inputs = list_inputs(recordings, sample_rate)
        rows: Iterable[Prediction | PatientPrediction]
        if by == "patient":
            rows = self.of_patients(inputs_by_patient(inputs, Path(table) if table else None))
        else:
            rows = (row for outcome in self.of_inputs(inputs) for row in outcome.predictions)
        columns = [field.name for field in fields(PatientPrediction if by == "patient" else Prediction)]
        numbers = [field.name for field in fields(Prediction) if field.type == float | None]
        return pd.DataFrame(map(vars, rows), columns=columns).astype(dict.fromkeys(numbers, float))

    def embed(self, recordings: Any, sample_rate: float | None = None) -> np.ndarray:
        """Return a row for each recording: what the network's last layer reads, averaged over the recording.

        The arguments are those of `predict`. Raises `PcgflowError` for audio that cannot be read.
        """

        def embedding(given: Input) -> np.ndarray:
            analysis = Analysis(given.read_or_raise().samples)
            return self.model.network.embeddings(analysis.examples(self.model)).mean(axis=0)

        inputs = list_inputs(recordings, sample_rate)
        return np.stack(list(_with_progress("embedding", embedding, inputs)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model into a new or empty folder, which `load(model=folder)` reads."""
        target = Path(folder)
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise PcgflowError(f"{folder} is there already; name a new folder.")
        with replacing(target.resolve()) as draft:
            save_models([found.model for found in self.of_each_task()], draft)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the model as one ONNX graph, from samples at 2 kHz to the probability."""
        from pcgflow.models.export.graph import write_graph

        write_graph([found.model for found in self.of_each_task()], self.name, Path(file))

    # The methods below are internal, except that registered models call `of_file` and `failure`.

    def of_each_task(self) -> list["Classifier"]:
        """Return a classifier of one task for each of its tasks."""
        return [replace(self, others=()), *self.others]

    def for_task(self, task: str) -> "Classifier":
        """Return the classifier of one of its tasks."""
        for found in self.of_each_task():
            if match_task(task, [found.model.card.plan.task]):
                return found
        remedy = "name one of them" if self.others else "leave the task out"
        raise PcgflowError(f"The model {self.name} is for the task {', '.join(self.tasks)}, not {task}; {remedy}.")

    def alone(self) -> "Classifier":
        """Return itself for a caller that gives one row, and refuse if it has several tasks."""
        if self.others:
            raise PcgflowError(
                f"{self.name} has the tasks {', '.join(self.tasks)}; name one, or use Classifier.predict."
            )
        return self

    def of_inputs(self, inputs: Sequence[Input], on_analysis: OnAnalysis | None = None) -> Iterator[Outcome]:
        """Yield an outcome for each input, in order, working on all cores."""
        return _with_progress("predicting", lambda given: self.of_input(given, on_analysis), inputs)

    def of_patients(
        self, patients: Mapping[str, Sequence[Input]], on_analysis: OnAnalysis | None = None
    ) -> Iterator[PatientPrediction]:
        """Yield one verdict for each person."""
        outcomes = self.of_inputs([given for own in patients.values() for given in own], on_analysis)
        for patient, inputs in patients.items():
            own = list(islice(outcomes, len(inputs)))
            digests = [found.audio_digest for found in own]
            for place, classifier in enumerate(self.of_each_task()):
                rows = [found.predictions[place] for found in own]
                yield combine_recordings(patient, rows, digests, classifier.threshold)

    def of_input(self, given: Input, on_analysis: OnAnalysis | None = None) -> Outcome:
        """Return the outcome of one input, whatever is wrong with it."""
        try:
            audio = given.read()
            analysis = Analysis(audio.samples)
            site = given.site or site_in_name(given.name or "")
            rows = tuple(found.of_audio(audio, given.name, analysis, site) for found in self.of_each_task())
        except AudioError as error:
            return Outcome(tuple(found.failure(str(error), given.name) for found in self.of_each_task()))
        extra = on_analysis(given, analysis, rows[0]) if on_analysis else None
        return Outcome(rows, None if audio.missing_band else audio.digest, audio.notes, extra)

    def of_file(self, source: Path | bytes) -> Prediction:
        """Return the prediction for a file or its content."""
        return self.of_input(Input(str(source) if isinstance(source, Path) else None, source)).prediction

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        """Return the row of an input that could not be read."""
        nothing = {"label": None, "probability": None, "heart_rate_bpm": None, "note": None}
        return Prediction(path=path, task=self.task, model=self.name, error=cause, **nothing)

    def of_audio(
        self, audio: Audio, path: str | None = None, analysis: Analysis | None = None, site: str | None = None
    ) -> Prediction:
        """Return the prediction of the first task for decoded audio."""
        analysis = analysis or Analysis(audio.samples)
        screening = analysis.screening
        label, probability, reason = (
            ("unsure", None, audio.missing_band) if audio.missing_band else self.decide(analysis, site)
        )
        rate = analysis.beats.heart_rate_bpm if screening.has_heartbeat else None
        notes = [
            reason,
            none_found(self.task) if label == "normal" else None,
            *audio.notes,
            self._hum_note(analysis) if screening.has_heartbeat else None,
        ]
        if self.model.card.simulated:
            notes.append("the model was trained on simulated data")
        return Prediction(
            path=path,
            task=self.task,
            label=label,
            probability=probability,
            heart_rate_bpm=None if rate is None else round(rate, 1),
            model=self.name,
            note="; ".join(filter(None, notes)) or None,
            error=None,
            timing=murmur_timing(analysis, is_murmur=self.task == "murmur") if label == self.task else None,
            quality=screening.quality,
            usable_seconds=screening.usable_seconds,
        )

    def decide(self, analysis: Analysis, site: str | None = None) -> tuple[str, float | None, str | None]:
        """Return a recording's label, its probability if it has a heartbeat, and the reason for an `unsure`."""
        reason = analysis.screening.reason
        if not analysis.screening.has_heartbeat:
            return "unsure", None, reason
        chunks = None
        if isinstance(self.model.network, GraphNetwork):
            chunks = expit(analysis.outputs_of(self.model)["logits"][:, 0].astype(float))
        scores = self.model.score(analysis.examples(self.model), chunks, usual_site(site or ""))
        probability = float(scores.probability[0])
        if not np.isfinite(probability):
            raise AudioError("the model gave no finite probability for it")
        if not reason and scores.confidence[0] < self.model.card.plan.recipe.unsure_below:
            reason = "the parts of the recording disagree"
        label = self.task if probability >= self.threshold else "normal"
        if not reason and is_masked(probability, self.threshold, analysis.screening.masking):
            reason = analysis.screening.masked_note
        return "unsure" if reason else label, round(probability, 6), reason

    def _hum_note(self, analysis: Analysis) -> str | None:
        hum_hz = mains_hz(analysis.hums)
        if hum_hz is None:
            return None
        if all(front_end.dehum for _, front_end in self.model.card.plan.stores):
            return f"mains hum at {hum_hz} Hz was removed"
        return f"it has mains hum at {hum_hz} Hz, which this model does not remove"


def _with_progress(label: str, function: Callable[[Input], Any], inputs: Sequence[Input]) -> Iterator[Any]:
    return iter(progress(label, forked_map(function, inputs), total=len(inputs), delay=2, leave=False))


def _named(model: Model, origin: str) -> Classifier:
    kind = model.card.plan.architecture
    if model.card.simulated:
        kind += ", simulated"
    return Classifier(model, f"{origin} ({kind})")


def load_classifier(folder: Path, origin: str) -> Classifier:
    """Load a model's folder. `origin` says where the model came from, such as `pcgflow-abnormal/3`."""
    first, *others = (_named(Model.load(place), origin) for place in model_folders(folder))
    return replace(first, others=tuple(others))


@cache
def shipped_classifier(task: str) -> Classifier:
    """Return the classifier that ships for a task."""
    return _named(shipped_model(task), f"shipped-{task}/{model_digest(SHIPPED_FOLDER / task)[:8]}")
