"""Saying what was understood of a folder, and naming what was not."""

import logging
from collections.abc import Iterable
from pathlib import Path

from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own.labels import Labels, Meaning
from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.words import EMPTY
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.tasks import task_key

log = logging.getLogger(__name__)

_ANOTHER_SITE = " A workspace reads a subfolder with a table of its own once it has a name under `corpora`."
NO_PATIENTS = (
    "The recordings name no patient, so one person may count several times; "
    "add a patient column, or a folder per patient inside each label's folder, "
    "or say that each is of another person with `--column patient=`."
)
MAY_CROSS_A_SPLIT = (
    "Without patients one person could be both trained and tested on; add them, or say that each recording "
    'is of another person with `--column patient=`, or `columns={"patient": ""}` in Python.'
)


def say_what_was_read(listing: Listing, recordings: list[Recording], by_task: dict[str, Labels]) -> None:
    """Log where each role came from, and the size of each class."""
    roles = "; ".join(f"{role} from {where}" for role, where in listing.roles.items())
    lines = [f"Read {listing.origin}: {roles}." if roles else f"Read {listing.origin}."]
    present = [recording for recording in recordings if not recording.is_missing]
    for task, labels in by_task.items():
        if len(by_task) > 1 and not labels.words[Meaning.POSITIVE]:
            continue
        lines.append(f"Task {task}, from {labels.where}:")
        for meaning, label in ((Meaning.POSITIVE, True), (Meaning.HEALTHY, False), (Meaning.NOTHING, None)):
            of_class = [recording for recording in present if recording.labels.get(task_key(task)) is label]
            people = {one_spelling(recording.group or recording.name) for recording in of_class}
            of_people = f" of {len(people)} people" if any(recording.group for recording in of_class) else ""
            words = f" ({some_of(list(labels.words[meaning]), 8)})" if labels.words[meaning] else ""
            if of_class or label is not None:
                lines.append(f"  {meaning.value}{words}: {len(of_class)} recordings{of_people}")
    log.info("%s", "\n".join(map(printable, lines)), extra=AS_NOTE)


def warn_of_gaps(
    listing: Listing, recordings: list[Recording], files: dict[str, Path], label_columns: frozenset[str]
) -> None:
    """Name the missing files, the unlisted ones, and those without a patient."""
    missing = [printable(recording.name) for recording in recordings if recording.is_missing]
    if missing:
        log.warning(
            "%d files that %s lists are missing: %s.", len(missing), printable(listing.origin), some_of(missing, 10)
        )
    if absent := listing.without_audio:
        log.warning(
            "%d patients in %s have no audio: %s.", len(absent), printable(listing.origin), printable(some_of(absent))
        )
    unlisted = sorted(files.keys() - listing.present)
    if unlisted:
        log.warning(
            "%d audio files are not in %s and are left out: %s.%s",
            len(unlisted),
            printable(listing.origin),
            some_of(unlisted),
            _ANOTHER_SITE if _is_another_folder(unlisted, listing) else "",
        )
    if unfilled := [entry.name for entry in listing.entries if label_columns.intersection(entry.unanswered)]:
        names = printable(some_of(unfilled, 10))
        log.warning("%d recordings are left out, since their form was never filled in: %s.", len(unfilled), names)
    if are_of_unknown_people(recordings):
        log.warning(NO_PATIENTS)


def _is_another_folder(unlisted: list[str], listing: Listing) -> bool:
    tops = {name.partition("/")[0] for name in unlisted if "/" in name}
    return bool(tops - {name.partition("/")[0] for name in listing.present})


def are_of_unknown_people(recordings: list[Recording]) -> bool:
    """Return whether nothing tells which of the labelled recordings are of one person."""
    labelled = [recording for recording in recordings if recording.labels]
    return bool(labelled) and not any(recording.group or recording.stands_alone for recording in labelled)


def definition(listing: Listing, labels: Labels) -> str:
    """Return what made a recording positive, and what negative."""
    positive, healthy = (some_of(list(labels.words[each]), 8) or "none" for each in (Meaning.POSITIVE, Meaning.HEALTHY))
    where = labels.where if labels.where == listing.origin else f"{labels.where} of {listing.origin}"
    return f"Labels are from {where}. Positive: {positive}. Negative: {healthy}."


def why_unlabelled(listing: Listing, labels: Labels, names: Iterable[str]) -> dict[str, str]:
    """Return for each of these files why it has no label."""
    causes = {}
    for entry, label, word in zip(listing.entries, labels.by_entry, labels.word_by_entry, strict=True):
        if label is not None:
            causes[entry.name] = "it has no patient, and others do"
        elif labels.columns.intersection(entry.unanswered):
            causes[entry.name] = "its form was never filled in"
        elif word and word != EMPTY:
            causes[entry.name] = f"its label, {word}, is neither positive nor negative for this task"
        else:
            causes[entry.name] = entry.why_unlabelled or "its label is empty"
    return {name: causes.get(name, f"it is not in {listing.origin}") for name in names}
