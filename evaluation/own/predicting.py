"""Running a classifier over the labelled recordings of a folder."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.listed_audio import check_readable
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.recordings_table import name_patients, tabulate_recordings
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import match_task, task_key
from pcgflow.evaluation.own.subgroups import subgroup_of
from pcgflow.evaluation.predictions import assessed_values, tabulate_predictions
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.inference.seen import Seen

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FolderPredictions:
    """A model's predictions on a folder, or on a workspace's people."""

    task: str
    """Its name."""
    rows: pd.DataFrame
    """A table of predictions. `seen` marks the people whom the model has seen in training."""
    left_out: dict[str, str]
    """The cause, for each labelled file that has no row."""
    threshold: float = 0.5
    label_columns: frozenset[str] = frozenset()
    unlabelled: Mapping[str, str] = field(default_factory=dict)
    definition: str | None = None
    """What counted as positive and as negative."""
    model_task: str | None = None
    """The task that the model was trained for, if that is another."""
    model_caveats: Sequence[str] = ()
    """Why it may have seen more of these people than the column `seen` says."""
    outside_split: int = 0
    """How many recordings have no row because one split was asked for."""
    seen_left_out: Sequence[str] = ()
    """The people of a test set who have no rows, since the model has seen them."""
    reviewed: pd.DataFrame | None = None
    """Other rows whose labels may be checked, in place of these."""

    @property
    def open_to_review(self) -> pd.DataFrame:
        """The rows whose labels may be ranked by how far the model disagrees: never those of a locked test set."""
        rows = self.rows if self.reviewed is None else self.reviewed
        return rows[~is_locked(rows)]

    def note_seen(self, lost: pd.DataFrame) -> "FolderPredictions":
        """Return this with these recordings of a test set as left out, since the model has seen their people."""
        left_out = self.left_out | dict.fromkeys(lost["id"], "the model has seen its person in training")
        return replace(self, left_out=left_out, seen_left_out=name_patients(lost).unique().tolist())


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

    def collect_outputs(_: Input, analysis: Analysis, row: Assessment) -> list[np.ndarray | None]:
        return [
            _outputs(each.model, analysis) if with_outputs and row.probability is not None else None
            for each in distinct
        ]

    inputs = [Input(recording.name, recording.file, site=recording.site) for recording in present]
    assessed = replace(first, others=tuple(others)).assess_all(inputs, collect_outputs)
    outcomes = {each.name: outcome for each, outcome in zip(present, assessed, strict=True)}
    left_out = {recording.name: "there is no such audio file" for recording in listed if recording.is_missing}
    left_out |= {
        name: str(each.prediction.error or each.prediction.note)
        for name, each in outcomes.items()
        if not each.audio_digest
    }
    check_readable(left_out, listed)

    of_tasks = []
    for classifier, recordings in chosen:
        place = next(place for place, other in enumerate(distinct) if other.model is classifier.model)
        readable = [each for each in recordings.recordings if each.name not in left_out]
        if not readable:
            raise PcgflowError(
                f"None of the recordings that are labelled for {recordings.task} can be read; mend them."
            )
        assessments = [outcomes[each.name].assessments[place] for each in readable]
        digests = [str(row.audio_digest) for row in assessments]
        table = tabulate_recordings(readable, recordings.task, digests, [row.fingerprint for row in assessments])
        outputs = pd.Series([outcomes[each.name].extra[place] for each in readable], dtype=object)
        rows = tabulate_predictions(table, **assessed_values(assessments), outputs=outputs)
        seen = classifier.model.seen and classifier.model.seen.unlocked([*known_audio, *digests])
        rows["seen"], caveats = _seen_people(rows, seen)
        missing = {each.name: left_out[each.name] for each in recordings.recordings if each.name in left_out}
        about = (classifier.threshold, readable[0].label_columns, recordings.unlabelled, recordings.definition)
        model_task = None if match_task(recordings.task, [task_key(classifier.task)]) else classifier.task
        of_tasks.append(FolderPredictions(recordings.task, rows, missing, *about, model_task, caveats))
    return of_tasks


def _outputs(model: Model, analysis: Analysis) -> np.ndarray | None:
    if not model.card.plan.layers.has_features:
        return None
    outputs = analysis.outputs_of(model)
    return np.column_stack([outputs["logits"][:, 0], outputs["features"]])


def _seen_people(rows: pd.DataFrame, seen: Seen | None) -> tuple[pd.Series | bool, list[str]]:
    """Which rows are of people whom a model has seen, and why there may be more.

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
