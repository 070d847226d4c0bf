"""Running a model over a folder's recordings, once, through the code that serves it."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.listed_audio import audio_digest, read_recording
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.params import IndexParams
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.splits import join_duplicates
from pcgflow.corpora.tasks import task_key
from pcgflow.evaluation.people import of_sources_with_both_classes
from pcgflow.models.architectures.catalog import find_architecture
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.predictor import Verdict, graph_outputs, judge
from pcgflow.models.inference.screening import Sound

log = logging.getLogger(__name__)

_NAMES_SHOWN = 10


@dataclass(frozen=True)
class Outcome:
    """What became of one recording: a verdict, or the reason why it could not be read."""

    verdict: Verdict | None = None
    audio_digest: str = ""
    outputs: np.ndarray | None = None
    """A row for each window: the network's logit, then its features."""
    error: str | None = None


MapAll = Callable[[Callable[[Recording], Outcome], Sequence[Recording]], Iterable[Outcome]]
"""Like `map`, perhaps on several cores."""


@dataclass(frozen=True)
class Hearing:
    """A model's answers on a folder."""

    task: str
    """Its name."""
    rows: pd.DataFrame
    """One for each readable recording. `probability` is NaN where there is no heartbeat.

    `patient` is the person. A `group` also joins the people who share audio.
    """
    left_out: dict[str, str]
    """The cause, for each file that is missing or unreadable."""


def hear(model: Model, recordings: TaskRecordings, map_all: MapAll = map, with_outputs: bool = False) -> Hearing:
    """Return the model's answers. `with_outputs` keeps the network's too, if it has features, in `outputs`."""
    plan = model.card.plan
    with_outputs = with_outputs and find_architecture(plan.architecture, plan.revision).has_features
    listed = recordings.recordings
    outcomes = map_all(partial(_outcome, model, with_outputs), listed)
    pairs = list(zip(listed, progress("listening", outcomes, total=len(listed), unit="file"), strict=True))
    left_out = {recording.name: outcome.error for recording, outcome in pairs if outcome.error}
    _check_readable(left_out, listed)

    key = task_key(recordings.task)
    rows = pd.DataFrame([_row(recording, outcome, key) for recording, outcome in pairs if not outcome.error])
    rows["group"] = join_duplicates(rows["patient"], rows["audio_digest"])
    rows["threshold"] = model.card.threshold
    rows["predicted"] = ~rows["unsure"] & (rows["probability"] >= rows["threshold"])
    rows["heard"] = model.heard.knows(rows.assign(group=rows["patient"])) if model.heard else False
    _warn_of_leaks(rows, model)
    return Hearing(recordings.task, rows, left_out)


def _outcome(model: Model, with_outputs: bool, recording: Recording) -> Outcome:
    try:
        audio = read_recording(recording)
        sound = Sound(audio.samples)
        verdict = judge(model, sound)
    except AudioError as error:
        return Outcome(error=str(error))
    outputs = None
    if with_outputs and verdict.probability is not None and isinstance(model.network, GraphNetwork):
        found = graph_outputs(model, sound)
        outputs = np.column_stack([found["logits"][:, 0], found["features"]])
    return Outcome(verdict, audio_digest(audio), outputs)


def _row(recording: Recording, outcome: Outcome, task: str) -> dict[str, object]:
    assert outcome.verdict is not None
    probability = outcome.verdict.probability
    return {
        "id": recording.name,
        "file": recording.file,
        "patient": own_group(recording.group or f"audio-{outcome.audio_digest}"),
        "patient_name": recording.group,
        "source": recording.source,
        "site": recording.site,
        "label": recording.labels[task],
        "audio_digest": outcome.audio_digest,
        "probability": np.nan if probability is None else probability,
        "unsure": outcome.verdict.label == "unsure",
        "quality": outcome.verdict.quality,
        "outputs": outcome.outputs,
    }


def _check_readable(left_out: dict[str, str], listed: Sequence[Recording]) -> None:
    most = IndexParams().max_unreadable
    if len(left_out) > most * len(listed):
        raise PcgflowError(
            f"{len(left_out)} of the {len(listed)} recordings cannot be read, which is over {most:.0%} "
            f"({some_of([f'{name}: {cause}' for name, cause in left_out.items()], 3)}); mend them or take them out."
        )
    # Reading the folder has named those that are missing.
    unreadable = [f"{own.name}: {left_out[own.name]}" for own in listed if own.name in left_out and not own.is_missing]
    if unreadable:
        names = printable(some_of(unreadable, _NAMES_SHOWN))
        log.warning("%d files cannot be read and are left out: %s.", len(unreadable), names)


def _warn_of_leaks(rows: pd.DataFrame, model: Model) -> None:
    if model.heard is None:
        log.warning("The model does not say whom it has heard. If it was trained on these people, it is flattered.")
    if rows["heard"].any():
        log.warning(
            "The model has already heard %d of these %d people, going by their IDs and their audio, "
            "so these figures flatter it.",
            rows["patient"][rows["heard"]].nunique(),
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
