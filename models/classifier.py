"""The one way from audio to a verdict: for the commands, Python, the server, MLflow's pyfunc and the gate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.numeric import expit
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.corpora.tasks import none_found
from pcgflow.features.hum import mains_hz
from pcgflow.features.segmentation.segmenter import OUT_OF_RANGE
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.inference.shipped import murmur_timing, shipped_model
from pcgflow.models.inference.verdict import verdict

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
    """A trained model with the screening in front of it."""

    model: Model
    name: str
    others: tuple["Classifier", ...] = ()
    """Those of the further tasks, in a model of several."""

    @property
    def task(self) -> str:
        """The name of the task, which is also the label of a positive recording."""
        return self.model.card.plan.label

    @property
    def tasks(self) -> list[str]:
        """The names of all its tasks. `task`, `threshold` and `embed` are those of the first."""
        return [each.task for each in self.of_each_task()]

    @property
    def threshold(self) -> float:
        """The probability from which a recording is positive."""
        return self.model.card.threshold

    def __repr__(self) -> str:
        return f"Classifier(task={self.task!r}, model={self.name!r}, threshold={self.threshold:.3f})"

    def of_each_task(self) -> list["Classifier"]:
        """Return a classifier of one task for each of its tasks."""
        return [replace(self, others=()), *self.others]

    def alone(self) -> "Classifier":
        """Return itself for a caller that gives one row, and refuse if it has several tasks."""
        if self.others:
            raise PcgflowError(
                f"{self.name} has the tasks {', '.join(self.tasks)}; name one, or use Classifier.predict."
            )
        return self

    def rows(
        self, inputs: Sequence[Input], by: str, table: Path | None = None, on_analysis: OnAnalysis | None = None
    ) -> Iterator[Prediction | PatientPrediction]:
        """Return the rows of `predict`, for each recording or each patient. A bad table is refused before the first."""
        if by == "patient" or any(each.model.card.site_calibrations for each in self.of_each_task()):
            from pcgflow.corpora.own.patients import by_patient, identify

            inputs = identify(inputs, table, self.tasks)
            if by == "patient":
                return self.of_patients(by_patient(inputs), on_analysis)
        elif table:
            raise PcgflowError("A table says whose each recording is; add --by patient, or leave it out.")
        return (row for outcome in self.of_inputs(inputs, on_analysis) for row in outcome.predictions)

    def of_inputs(self, inputs: Sequence[Input], on_analysis: OnAnalysis | None = None) -> Iterator[Outcome]:
        """Yield an outcome for each input, in order, working on all cores."""
        return with_progress("predicting", lambda given: self.of_input(given, on_analysis), inputs)

    def of_patients(
        self, patients: Mapping[str, Sequence[Input]], on_analysis: OnAnalysis | None = None
    ) -> Iterator[PatientPrediction]:
        """Yield one verdict for each person."""
        outcomes = self.of_inputs([given for theirs in patients.values() for given in theirs], on_analysis)
        for patient, inputs in patients.items():
            of_patient = list(islice(outcomes, len(inputs)))
            digests = [outcome.audio_digest for outcome in of_patient]
            for place, classifier in enumerate(self.of_each_task()):
                rows = [outcome.predictions[place] for outcome in of_patient]
                yield combine_recordings(patient, rows, digests, classifier.threshold)

    def of_input(self, given: Input, on_analysis: OnAnalysis | None = None) -> Outcome:
        """Return the outcome of one input, whatever is wrong with it."""
        try:
            audio = given.read()
            analysis = Analysis(audio.samples)
            rows = tuple(each.of_audio(audio, given.name, analysis, given.site) for each in self.of_each_task())
        except AudioError as error:
            return Outcome(
                tuple(each.failure(str(error).removesuffix("."), given.name) for each in self.of_each_task())
            )
        extra = on_analysis(given, analysis, rows[0]) if on_analysis else None
        return Outcome(rows, None if audio.missing_band else audio.digest, audio.notes, extra)

    def of_row(self, row: Mapping[str, Any]) -> Outcome:
        """Return the outcome for a row in MLflow's protocol: `audio`, and perhaps its `site` or its `path`."""
        if not isinstance(row.get("audio"), bytes | bytearray):
            return Outcome((self.failure("the row has no `audio`, which over HTTP is in base64"),))
        return self.of_input(
            Input(None, bytes(row["audio"]), site=chest_site(row.get("site"), str(row.get("path") or "")))
        )

    def of_file(self, source: Path | bytes, site: str | None = None) -> Prediction:
        """Return the prediction for a file or its content."""
        return self.of_input(Input(str(source) if isinstance(source, Path) else None, source, site=site)).prediction

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        """Return the row of an input that could not be read."""
        nothing = {"label": None, "probability": None, "heart_rate_bpm": None, "note": None}
        return Prediction(path=path, task=self.task, model=self.name, error=cause, **nothing)

    def of_audio(
        self, audio: Audio, path: str | None = None, analysis: Analysis | None = None, site: str | None = None
    ) -> Prediction:
        """Return the prediction of the first task for decoded audio."""
        analysis = analysis or Analysis(audio.samples)
        screening, site = analysis.screening, chest_site(site, path)
        label, probability, reason = (
            ("unsure", None, audio.missing_band) if audio.missing_band else self.decide(analysis, site)
        )
        rate = analysis.beats.heart_rate_bpm if screening.has_heartbeat else None
        notes = [
            reason,
            none_found(self.task) if label == "normal" else None,
            OUT_OF_RANGE if screening.has_heartbeat and analysis.beats.note == OUT_OF_RANGE else None,
            *audio.notes,
            self._hum_note(analysis) if screening.has_heartbeat else None,
        ]
        if self.model.card.site_calibrations and probability is not None and not site:
            notes.append("this model weighs the chest site, and none was given")
        if self.model.card.simulated:
            notes.append("the model was trained on simulated data")
        return Prediction(
            path=path,
            task=self.task,
            label=label,
            probability=probability,
            heart_rate_bpm=None if rate is None else round(rate, 1),
            model=self.name,
            note="; ".join(dict.fromkeys(filter(None, notes))) or None,
            error=None,
            timing=murmur_timing(analysis, is_murmur=self.task == "murmur") if label == self.task else None,
            quality=screening.quality,
            usable_seconds=screening.usable_seconds,
        )

    def decide(self, analysis: Analysis, site: str = "") -> tuple[str, float | None, str | None]:
        """Return a recording's label, its probability if it has a heartbeat, and the reason for an `unsure`."""
        screening, reason = analysis.screening, analysis.screening.reason
        if not screening.has_heartbeat:
            return "unsure", None, reason
        chunks = None
        if isinstance(self.model.network, GraphNetwork):
            chunks = expit(analysis.outputs_of(self.model)["logits"][:, 0].astype(float))
        scores = self.model.score(analysis.examples(self.model), chunks, site)
        probability = round(float(scores.probability[0]), 6)
        if not np.isfinite(probability):
            raise AudioError("the model gave no finite probability for it")
        if not reason and scores.confidence[0] < self.model.card.plan.recipe.unsure_below:
            reason = "the parts of the recording disagree"
        is_positive, is_unsure = verdict(probability, self.threshold, bool(reason), screening.masking)
        if is_unsure:
            return "unsure", probability, reason or screening.masked_note
        return self.task if is_positive else "normal", probability, None

    def _hum_note(self, analysis: Analysis) -> str | None:
        hum_hz = mains_hz(analysis.hums)
        if hum_hz is None:
            return None
        if all(front_end.dehum for _, front_end in self.model.card.plan.stores):
            return f"mains hum at {hum_hz} Hz was removed"
        return f"it has mains hum at {hum_hz} Hz, which this model does not remove"


def with_progress(label: str, function: Callable[[Input], Any], inputs: Sequence[Input]) -> Iterator[Any]:
    """Yield the function's result for each input, in order, working on all cores."""
    if len(inputs) == 1:  # Importing the pool and the bar would take longer than the recording.
        return map(function, inputs)
    from pcgflow.common.forked_map import forked_map

    return iter(progress(label, forked_map(function, inputs), total=len(inputs), delay=2, leave=False))


def load_classifier(folder: Path, origin: str) -> Classifier:
    """Load a model's folder. `origin` says where the model came from, such as `pcgflow-abnormal/3`."""
    return _named(Model.load(folder), origin)


@cache
def shipped_classifier(task: str) -> Classifier:
    """Return the classifier that ships for a task."""
    return _named(shipped_model(task), f"shipped-{task}/{model_digest(SHIPPED_FOLDER / task)[:8]}")


def _named(model: Model, origin: str) -> Classifier:
    kind = model.card.plan.architecture
    if model.card.simulated:
        kind += ", simulated"
    return Classifier(model, f"{origin} ({kind})")
