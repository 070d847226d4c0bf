"""Running a classifier over the labelled recordings of a folder."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.listed_audio import check_readable
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.splits import join_duplicates
from pcgflow.corpora.tasks import task_key
from pcgflow.evaluation.people import of_sources_with_both_classes
from pcgflow.models.architectures.catalog import find_architecture
from pcgflow.models.classifier import Classifier, Outcome
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import Analysis

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FolderPredictions:
    """A model's predictions on a folder."""

    task: str
    """Its name."""
    rows: pd.DataFrame
    """One for each readable recording. `probability` is NaN where there is no heartbeat.

    `patient` is the person. A `group` also joins the people who share audio.
    """
    left_out: dict[str, str]
    """The cause, for each file that is missing or unreadable."""


def predict_folder(classifier: Classifier, recordings: TaskRecordings, with_outputs: bool = False) -> FolderPredictions:
    """Return the predictions. With `with_outputs`, `outputs` has each window's logit and features, if there are any."""
    model, plan = classifier.model, classifier.model.card.plan
    with_outputs = with_outputs and find_architecture(plan.architecture, plan.revision).has_features

    def outputs(_: Input, analysis: Analysis, prediction: Prediction) -> np.ndarray | None:
        if not with_outputs or prediction.probability is None:
            return None
        found = analysis.outputs_of(model)
        return np.column_stack([found["logits"][:, 0], found["features"]])

    listed = recordings.recordings
    present = [recording for recording in listed if not recording.is_missing]
    outcomes = classifier.of_inputs([Input(recording.name, recording.file) for recording in present], outputs)
    pairs = list(zip(present, outcomes, strict=True))
    left_out = {recording.name: "there is no such audio file" for recording in listed if recording.is_missing}
    for recording, outcome in pairs:
        if not outcome.audio_digest:
            left_out[recording.name] = str(outcome.prediction.error or outcome.prediction.note)
        for note in outcome.audio_notes:
            log.warning("%s: %s.", printable(recording.name), note)
    check_readable(left_out, listed)

    key = task_key(recordings.task)
    rows = pd.DataFrame([_row(recording, outcome, key) for recording, outcome in pairs if outcome.audio_digest])
    rows["group"] = join_duplicates(rows["patient"], rows["audio_digest"])
    rows["threshold"] = classifier.threshold
    rows["seen"] = model.seen.knows(rows.assign(group=rows["patient"])) if model.seen else False
    _warn_of_leaks(rows, model)
    return FolderPredictions(recordings.task, rows, dict(sorted(left_out.items())))


def _row(recording: Recording, outcome: Outcome, task: str) -> dict[str, object]:
    prediction = outcome.prediction
    return {
        "id": recording.name,
        "file": recording.file,
        "patient": own_group(recording.group or f"audio-{outcome.audio_digest}"),
        "patient_name": recording.group,
        "source": recording.source,
        "site": recording.site,
        "columns": recording.columns,
        "label": recording.labels[task],
        "audio_digest": outcome.audio_digest,
        "probability": np.nan if prediction.probability is None else prediction.probability,
        "predicted": prediction.label == prediction.task,
        "unsure": prediction.label == "unsure",
        "quality": prediction.quality,
        "note": prediction.note,
        "outputs": outcome.extra,
    }


def _warn_of_leaks(rows: pd.DataFrame, model: Model) -> None:
    if model.seen is None:
        log.warning("The model does not say whom it was trained on. If it was these people, it is flattered.")
    if rows["seen"].any():
        log.warning(
            "The model has seen %d of these %d people in training, going by their IDs and their audio, "
            "so these metrics flatter it.",
            rows["patient"][rows["seen"]].nunique(),
            rows["patient"].nunique(),
        )
    shared = rows[rows.groupby("audio_digest")["patient"].transform("nunique") > 1]
    if len(shared):
        names = printable(some_of(shared["id"].tolist()))
        log.warning("%d recordings have the audio of another person's, so those count as one: %s.", len(shared), names)
    one_sided = len(rows) - len(of_sources_with_both_classes(rows))
    if rows["label"].nunique() == 2 and 2 * one_sided > len(rows):
        log.warning(
            "%d of %d recordings are of sources with one class only, "
            "so a model may score by recognising the stethoscope and not the heart.",
            one_sided,
            len(rows),
        )
