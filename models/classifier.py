"""The one way from audio to a verdict: for the commands, Python, the server, MLflow's pyfunc and the gate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.copies import fingerprint
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.features.hum import mains_hz
from pcgflow.features.segmentation.segmenter import OUT_OF_RANGE
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.inference.shipped import murmur_timing, shipped_model

if TYPE_CHECKING:
    from pcgflow.corpora.own.reading import Reading

OnAnalysis = Callable[[Input, Analysis, Assessment], Any]
"""Work on a recording while its analysis is at hand, such as drawing it."""
_NOBODYS = "nothing says whose it is, so this is the verdict of one recording and not of a person"


@dataclass(frozen=True)
class Outcome:
    """What came of one input."""

    assessments: tuple[Assessment, ...]
    """One for each task."""
    extra: Any = None
    """What `on_analysis` returned."""

    @property
    def assessment(self) -> Assessment:
        """That of the first task."""
        return self.assessments[0]

    @property
    def prediction(self) -> Prediction:
        """That of the first task."""
        return self.assessment.prediction

    @property
    def audio_digest(self) -> str | None:
        """That of its assessments."""
        return self.assessment.audio_digest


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

    def predict_rows(
        self, inputs: Sequence[Input], by: str, reading: "Reading | None" = None, on_analysis: OnAnalysis | None = None
    ) -> Iterator[Prediction | PatientPrediction]:
        """Return the rows of `predict`, for each recording or each patient. A bad table is refused before the first."""
        if by == "patient":
            people = self.assess_patients(self.find_patients(inputs, reading), on_analysis)
            return (row for patient, outcomes in people for row in patient_rows(patient, outcomes))
        return (
            row.prediction
            for outcome in self.assess_recordings(inputs, reading, on_analysis)
            for row in outcome.assessments
        )

    def find_patients(self, inputs: Sequence[Input], reading: "Reading | None") -> dict[str, list[Input]]:
        """Return each person's inputs."""
        from pcgflow.corpora.own.patients import Reading, group_by_patient

        return group_by_patient(inputs, replace(reading or Reading(), tasks=self.tasks))

    def assess_recordings(
        self, inputs: Sequence[Input], reading: "Reading | None" = None, on_analysis: OnAnalysis | None = None
    ) -> Iterator[Outcome]:
        """Return the outcomes of `assess_all`. For a model that weighs the chest site, their folder may tell it."""
        if any(each.model.sites for each in self.of_each_task()):
            from pcgflow.corpora.own.patients import Reading, identify_inputs

            inputs = identify_inputs(inputs, replace(reading or Reading(), tasks=self.tasks))
        elif reading:
            raise PcgflowError(
                "A table, its columns and its words say whose each recording is; add --by patient, or leave them out."
            )
        return self.assess_all(inputs, on_analysis)

    def assess_all(self, inputs: Sequence[Input], on_analysis: OnAnalysis | None = None) -> Iterator[Outcome]:
        """Yield an outcome for each input, in order, working on all cores."""
        return with_progress("predicting", lambda given: self.assess(given, on_analysis), inputs)

    def assess_patients(
        self, patients: Mapping[str, Sequence[Input]], on_analysis: OnAnalysis | None = None
    ) -> Iterator[tuple[str, list[Outcome]]]:
        """Yield each person with the outcomes of their inputs."""
        outcomes = self.assess_all([given for theirs in patients.values() for given in theirs], on_analysis)
        for patient, inputs in patients.items():
            theirs = list(islice(outcomes, len(inputs)))
            if inputs[0].patient is None and not theirs[0].assessment.error:
                rows = tuple(replace(row, remarks=(*row.remarks, _NOBODYS)) for row in theirs[0].assessments)
                theirs[0] = replace(theirs[0], assessments=rows)
            yield patient, theirs

    def assess(self, given: Input, on_analysis: OnAnalysis | None = None) -> Outcome:
        """Return the outcome of one input, whatever is wrong with it."""
        try:
            audio = given.read()
            analysis = Analysis(audio.samples)
            rows = tuple(each.assess_audio(audio, given.name, analysis, given.site) for each in self.of_each_task())
        except AudioError as error:
            return Outcome(
                tuple(each._unreadable(str(error).removesuffix("."), given.name) for each in self.of_each_task())
            )
        return Outcome(rows, on_analysis(given, analysis, rows[0]) if on_analysis else None)

    def of_row(self, row: Mapping[str, Any]) -> Outcome:
        """Return the outcome for a row in MLflow's protocol: `audio`, and perhaps its `site` or its `path`."""
        if not isinstance(row.get("audio"), bytes | bytearray):
            return Outcome((self._unreadable("the row has no `audio`, which over HTTP is in base64", None),))
        return self.assess(
            Input(None, bytes(row["audio"]), site=chest_site(row.get("site"), str(row.get("path") or "")))
        )

    def of_file(self, source: Path | bytes, site: str | None = None) -> Prediction:
        """Return the prediction for a file or its content."""
        return self.assess(Input(str(source) if isinstance(source, Path) else None, source, site=site)).prediction

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        """Return the row of an input that could not be read."""
        return self._unreadable(cause, path).prediction

    def _unreadable(self, cause: str, path: str | None) -> Assessment:
        return Assessment(path, self.task, self.name, self.threshold, error=cause)

    def predict_audio(
        self, audio: Audio, path: str | None = None, analysis: Analysis | None = None, site: str | None = None
    ) -> Prediction:
        """Return the prediction of the first task for decoded audio."""
        return self.assess_audio(audio, path, analysis, site).prediction

    def assess_audio(
        self, audio: Audio, path: str | None = None, analysis: Analysis | None = None, site: str | None = None
    ) -> Assessment:
        """Return what the first task's model makes of decoded audio."""
        analysis = analysis or Analysis(audio.samples)
        screening, site, card = analysis.screening, chest_site(site, path), self.model.card
        probability, refusal = (None, "no_band") if audio.missing_band else self.score_analysis(analysis, site)
        rate = analysis.beats.heart_rate_bpm if screening.has_heartbeat else None
        remarks = [
            audio.missing_band,
            f"it has {analysis.sound_seconds:.1f} s of sound" if refusal == "too_short" else None,
            OUT_OF_RANGE if screening.has_heartbeat and analysis.beats.is_out_of_range else None,
            self._hum_note(analysis) if screening.has_heartbeat else None,
            None if probability is None else self._site_note(site),
            "the model was trained on simulated data" if card.simulated else None,
        ]
        row = Assessment(
            path=path,
            task=self.task,
            model=self.name,
            threshold=self.threshold,
            audio_digest=None if audio.missing_band else audio.digest,
            probability=probability,
            refusal=refusal,
            masking=screening.masking,
            noise=screening.noise,
            quality=screening.quality,
            usable_seconds=screening.usable_seconds,
            heart_rate_bpm=None if rate is None else round(rate, 1),
            damage=audio.notes,
            fingerprint="" if audio.missing_band else fingerprint(audio.samples),
            remarks=tuple(filter(None, remarks)),
            chest_site=site,
            site_correlation=card.site_correlation,
        )
        return replace(row, timing=murmur_timing(analysis, self.task == "murmur")) if row.label == self.task else row

    def score_analysis(self, analysis: Analysis, site: str = "") -> tuple[float | None, str | None]:
        """Return a recording's probability if it has a heartbeat, and why it is refused if it is."""
        screening = analysis.screening
        if not screening.has_heartbeat:
            return None, screening.reason
        chunks = None
        if isinstance(self.model.network, GraphNetwork):
            outputs = analysis.outputs_of(self.model)
            chunks = self.model.chunk_probabilities(outputs["logits"][:, 0], outputs["features"], site)
        scores = self.model.score(analysis.examples(self.model), chunks, site)
        probability = round(float(scores.probability[0]), 6)
        if not np.isfinite(probability):
            raise AudioError("the model gave no finite probability for it")
        disagree = scores.confidence[0] < self.model.card.plan.recipe.unsure_below
        return probability, screening.reason or ("parts_disagree" if disagree else None)

    def _site_note(self, site: str) -> str | None:
        if self.model.sites and not site:
            return "this model weighs the chest site, and none was given"
        if self.model.site_heads and site not in self.model.site_heads:
            return f"this model knows the chest sites {', '.join(self.model.sites)}, and not this one"
        return None

    def _hum_note(self, analysis: Analysis) -> str | None:
        hum_hz = mains_hz(analysis.hums)
        if hum_hz is None:
            return None
        if all(front_end.dehum for _, front_end in self.model.card.plan.stores):
            return f"mains hum at {hum_hz} Hz was removed"
        return f"it has mains hum at {hum_hz} Hz, which this model does not remove"


def patient_rows(patient: str, outcomes: Sequence[Outcome]) -> list[PatientPrediction]:
    """Return a person's verdict for each task."""
    return [combine_recordings(patient, rows) for rows in zip(*(each.assessments for each in outcomes), strict=True)]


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
