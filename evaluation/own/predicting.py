"""Running a classifier over the labelled recordings of a folder."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.common.text import printable
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.listed_audio import check_readable
from pcgflow.corpora.own.account import are_of_unknown_people
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.splits import FIXED_SPLIT, join_duplicates, splits_of_people
from pcgflow.corpora.tasks import match_task, task_key
from pcgflow.evaluation.own.subgroups import subgroup_of
from pcgflow.models.classifier import Classifier, Outcome
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import MASKED, Analysis
from pcgflow.models.inference.seen import Seen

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
    threshold: float = 0.5
    label_columns: frozenset[str] = frozenset()
    unlabelled: Mapping[str, str] = field(default_factory=dict)
    definition: str | None = None
    """What counted as positive and as negative."""
    model_task: str | None = None
    """The task that the model was trained for, if that is another."""
    model_doubts: Sequence[str] = ()
    """Why it may have seen more of these people than the column `seen` says."""


def predict_folder(
    chosen: Sequence[tuple[Classifier, TaskRecordings]],
    with_outputs: bool = False,
    by: Sequence[str] = (),
    known_audio: Sequence[str] = (),
) -> list[FolderPredictions]:
    """Return each classifier's predictions for its task's recordings. A file is read and analysed once for all.

    With `with_outputs`, `outputs` has each window's logit and features, if there are any. The columns `by` must exist.
    `known_audio` are the digests of other recordings at hand, which may uncover the key to a model's patient IDs.
    """
    listed = list({each.name: each for _, recordings in chosen for each in recordings.recordings}.values())
    present = [recording for recording in listed if not recording.is_missing]
    columns = pd.DataFrame({"source": [each.source for each in present], "site": [each.site for each in present]})
    for name in by:
        subgroup_of(with_user_columns(columns, [each.columns for each in present]), name)
    first, *others = distinct = list({id(classifier.model): classifier for classifier, _ in chosen}.values())

    def details(_: Input, analysis: Analysis, prediction: Prediction) -> tuple[float, list[np.ndarray | None]]:
        wanted = with_outputs and prediction.probability is not None
        return analysis.screening.masking, [_outputs(each.model, analysis) if wanted else None for each in distinct]

    inputs = [Input(recording.name, recording.file, site=recording.site) for recording in present]
    outcomes = dict(
        zip(
            (each.name for each in present),
            replace(first, others=tuple(others)).of_inputs(inputs, details),
            strict=True,
        )
    )
    left_out = {recording.name: "there is no such audio file" for recording in listed if recording.is_missing}
    for name, outcome in outcomes.items():
        if not outcome.audio_digest:
            left_out[name] = str(outcome.prediction.error or outcome.prediction.note)
        for note in outcome.audio_notes:
            log.warning("%s: %s.", printable(name), note)
    check_readable(left_out, listed)

    of_tasks = []
    for classifier, recordings in chosen:
        place = next(place for place, other in enumerate(distinct) if other.model is classifier.model)
        readable = [each for each in recordings.recordings if each.name not in left_out]
        if not readable:
            raise PcgflowError(
                f"None of the recordings that are labelled for {recordings.task} can be read; mend them."
            )
        rows = pd.DataFrame([_row(each, outcomes[each.name], place, task_key(recordings.task)) for each in readable])
        rows["group"] = join_duplicates(rows["patient"], rows["audio_digest"])
        rows["threshold"] = classifier.threshold
        rows[FIXED_SPLIT] = splits_of_people(rows[FIXED_SPLIT], rows["group"], rows["patient_name"].fillna(rows["id"]))
        seen = classifier.model.seen and classifier.model.seen.unlocked([*known_audio, *rows["audio_digest"]])
        rows["seen"], doubts = _seen_people(rows, seen)
        rows["is_unknown"] = are_of_unknown_people(readable)
        missing = {each.name: left_out[each.name] for each in recordings.recordings if each.name in left_out}
        about = (classifier.threshold, readable[0].label_columns, recordings.unlabelled, recordings.definition)
        model_task = None if match_task(recordings.task, [task_key(classifier.task)]) else classifier.task
        of_tasks.append(FolderPredictions(recordings.task, rows, missing, *about, model_task, doubts))
    return of_tasks


def _outputs(model: Model, analysis: Analysis) -> np.ndarray | None:
    if not model.card.plan.layers.has_features:
        return None
    outputs = analysis.outputs_of(model)
    return np.column_stack([outputs["logits"][:, 0], outputs["features"]])


def _row(recording: Recording, outcome: Outcome, place: int, task: str) -> dict[str, object]:
    prediction, (masking, outputs) = outcome.predictions[place], outcome.extra
    is_unsure = prediction.label == "unsure"
    return {
        "id": recording.name,
        "file": recording.file,
        "patient": own_group("own/" + (recording.group or f"audio-{outcome.audio_digest}")),
        "patient_name": recording.group,
        "source": recording.source,
        "site": recording.site,
        "columns": recording.columns,
        FIXED_SPLIT: recording.split,
        "label": recording.labels[task],
        "has_any": any(recording.labels.values()),
        "audio_digest": outcome.audio_digest,
        "probability": np.nan if prediction.probability is None else prediction.probability,
        "predicted": prediction.label == prediction.task,
        "unsure": is_unsure,
        "refused": is_unsure and MASKED not in str(prediction.note),
        "masking": masking,
        "quality": prediction.quality,
        "note": prediction.note,
        "outputs": outputs[place],
    }


def _seen_people(rows: pd.DataFrame, seen: Seen | None) -> tuple[pd.Series | bool, list[str]]:
    """Which rows are of people whom a model has seen, and what is in doubt about that.

    Two clinics may number their patients alike, so an ID counts only beside some audio that the model knows.
    """
    if seen is None:
        return False, ["does not say whom it was trained on. If it was these people, it is flattered"]
    is_known = seen.knows(rows.assign(group=rows["patient"]))
    if is_known.any() and not any(map(seen.has, map(name_hash, rows["audio_digest"]))):
        count = rows["patient"][is_known].nunique()
        return False, [
            f"knows the IDs of {count} of these people, but none of their audio. If they are the same, it is flattered"
        ]
    if seen.hidden_keys and not seen.keys:
        log.info("The model's patient IDs are hidden from whoever lacks its recordings, so only audio was compared.")
    return is_known, []
