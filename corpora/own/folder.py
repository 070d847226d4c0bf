"""A team's own recordings: reading a folder with its labels."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.decoding import audio_among, find_audio
from pcgflow.corpora.own.account import (
    are_of_unknown_people,
    definition,
    say_what_was_read,
    warn_of_gaps,
    why_unlabelled,
)
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.own.fixed_splits import with_fixed_splits
from pcgflow.corpora.own.labels import Labels, Meaning, read_labels, yes_no_columns
from pcgflow.corpora.own.layout import Layout, check_named_columns
from pcgflow.corpora.own.listing import Listing, disagreeing
from pcgflow.corpora.own.named_roles import APPENDIX
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.own.words import PRESENCE, letters, spelling
from pcgflow.corpora.params import NamedColumns, OwnFolder, OwnParams, Words
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK, STAND_INS, task_key

log = logging.getLogger(__name__)

_WORDS_SHOWN = 30
_MOST_MISSING = 0.5
"""Beyond this share, a command refuses a table before it reads any labels or audio."""
_FLAGS = "--"
"""What a setting's name starts with in the remedies, outside a workspace."""


@dataclass(frozen=True)
class TaskRecordings:
    """The recordings of a folder that are labelled for one task, and those that its table lists in vain."""

    task: str
    """Its name."""
    recordings: list[Recording]
    table: Path | None = None
    """The label table, if the user named one."""
    unlabelled: Mapping[str, str] = field(default_factory=dict)
    """The audio files that have no label for the task, each with the cause."""
    definition: str | None = None
    """What counted as positive and as negative."""


def read(own: OwnFolder, withdrawn: Withdrawn | None = None, most_missing: float = 1) -> list[Recording]:
    """Return the recordings of one of a workspace's folders, with their labels for each of its tasks.

    A recording without a patient has no group yet; indexing makes its audio the group. A table is refused if a larger
    share of its files than `most_missing` is not there.
    """
    section = f"corpora.{own.name}."
    files = _audio_files(own.path, own.nested) if own.path.is_dir() else {}
    if not files:
        return []
    layout = Layout.of_workspace(own, files)
    with layout.tables.naming_guessed_encodings():
        listing = _listing(layout, own.path, own.table, section)
        if withdrawn and withdrawn.people:
            listing, files = _without(withdrawn, own, listing, files)
        _refuse_missing_files(listing, own.path, most_missing, ", or raise index.max_unreadable")
        recordings = _recordings(listing, own.path, files, _labels_by_task(listing, own.params, section), own.name)
    if are_of_unknown_people(recordings):
        if own.params.same_patients_as:
            raise PcgflowError(f"{section}same_patients_as needs patients' IDs, which {own.path} lacks; add them.")
        log.warning(
            'So they only train. If each is of another person, say so with `columns: {patient: ""}` in corpora.%s.',
            own.name,
        )
    return with_fixed_splits(recordings, listing.named.get("split"))


def select_still_listed(own: OwnFolder, names: Collection[str]) -> set[str]:
    """Return those of these recordings that are gone from the folder, though its labels would still take them in."""
    files = {file_name(file.relative_to(own.path)): file for file in audio_among(own.files())}
    if not (gone := {name: own.path / name for name in names if name not in files}):
        return set()
    layout = Layout.of_workspace(own, files | gone)
    listing = layout.of_table(own.table) if own.table else layout.detect(f"corpora.{own.name}.table")
    return listing.present.intersection(gone)


def _labels_by_task(listing: Listing, params: OwnParams, section: str) -> dict[str, Labels]:
    asked: dict[str, Words] = {params.task: params, **params.more_tasks}
    by_task = {}
    for task in params.task_names.values():
        labels = read_labels(listing, task, asked.get(task, Words()), takes_yes_no=task == params.task)
        settings = section if task == params.task else f"{section}more_tasks.{task}."
        if task not in BUILT_IN:
            labels = _required(labels, listing, task, settings, section)
        elif labels and (task in asked or not _shares_its_column(labels, listing, params)):
            _refuse_unknown_words(labels, listing, task, settings)
        if labels:
            by_task[task] = labels
    if not any(label is not None for labels in by_task.values() for label in labels.by_entry):
        _required(None, listing, params.task, section, section)
    _check_words_occur(params, by_task, listing, section)
    return by_task


def _without(
    withdrawn: Withdrawn, own: OwnFolder, listing: Listing, files: dict[str, Path]
) -> tuple[Listing, dict[str, Path]]:
    """They go before anything is said about the folder, so that no log names them."""

    def withdrew(patient: str | None, name: str = "") -> bool:
        return withdrawn.has(patient and f"{own.id_scope}/{patient}", f"{own.name}/{name}")

    patients = {entry.name: entry.patient for entry in listing.entries}
    kept = {name: file for name, file in files.items() if not withdrew(patients.get(name), name)}
    if len(kept) < len(files):
        log.info("%d recordings of people who withdrew are left out.", len(files) - len(kept), extra=AS_NOTE)
    entries = [entry for entry in listing.entries if not withdrew(entry.patient, entry.name)]
    without_audio = [patient for patient in listing.without_audio if not withdrew(patient)]
    return replace(listing, entries=entries, without_audio=without_audio), kept


def _shares_its_column(labels: Labels, listing: Listing, params: OwnParams) -> bool:
    """A built-in task that nobody asked for takes the words that it knows, and leaves the rest to the other tasks."""
    has_words = bool(params.ill or params.healthy or params.skip)
    return labels.where == listing.label_column or params.task not in BUILT_IN or has_words


def read_tasks(
    folder: Path, table: Path | None, tasks: Sequence[str], words: Words, columns: NamedColumns | None = None
) -> list[TaskRecordings]:
    """Return the recordings of each task, for a command. By default it is the built-in one that the labels are for."""
    if len(tasks) > 1 and words.ill:
        raise PcgflowError("With several tasks, each is its own positive word or column; leave out --ill.")
    if not folder.is_dir():
        raise PcgflowError(f"{folder} is not a folder; name the one that holds the recordings.")
    files = _audio_files(folder)
    if not files:
        raise PcgflowError(f"There are no audio files in {folder}; check the path.")
    if table and not table.exists():
        table = folder / table
    layout = Layout(folder, files, tasks or BUILT_IN, words, columns=columns)
    with layout.tables.naming_guessed_encodings():
        listing = _listing(layout, folder, table, _FLAGS)
        _refuse_missing_files(listing, folder, _MOST_MISSING)
        by_task = {
            task: _required(read_labels(listing, task, words), listing, task, _FLAGS, _FLAGS)
            for task in tasks or [_likely_task(listing, words)]
        }
        _check_words_occur(words, by_task, listing, _FLAGS)
        recordings = with_fixed_splits(_recordings(listing, folder, files, by_task), listing.named.get("split"))
    of_tasks = []
    for task, labels in by_task.items():
        labelled = [recording for recording in recordings if recording.is_missing or task_key(task) in recording.labels]
        unlabelled = why_unlabelled(listing, labels, sorted(files.keys() - {each.name for each in labelled}))
        of_tasks.append(TaskRecordings(task, labelled, table, unlabelled, definition(listing, labels)))
    return of_tasks


def _check_words_occur(words: Words, by_task: dict[str, Labels], listing: Listing, settings: str) -> None:
    """A flag without any effect is an error. A workspace's words may be waiting for recordings that are to come."""
    used = set().union(*(labels.used for labels in by_task.values()))
    for name in ("ill", "healthy", "skip"):
        listed = getattr(words, name)
        idle = [word for word in listed if spelling(word) not in used]
        text = f"{settings}{name} names {some_of(idle)}, which is no label and no yes/no column in {listing.origin}"
        if idle and idle == listed and settings == _FLAGS:
            raise PcgflowError(f"{text}; check its spelling, or leave it out.")
        if idle:
            log.warning("%s.", printable(text))


def _audio_files(folder: Path, without: Sequence[Path] = ()) -> dict[str, Path]:
    return {file_name(file.relative_to(folder)): file for file in find_audio(folder, without)}


def _listing(layout: Layout, folder: Path, table: Path | None, settings: str) -> Listing:
    listing = layout.of_table(table) if table else layout.detect(f"{settings}table")
    check_named_columns(listing, layout.columns, settings)
    if not listing.entries:
        raise PcgflowError(
            f"The recordings in {folder} have no labels; add a table with a column of file names and one of labels, "
            "or sort them into subfolders such as normal and abnormal."
        )
    if listing.problems:
        raise PcgflowError(f"Mend {listing.origin} in {folder}: {some_of(listing.problems, 10)}.")
    if not listing.present:
        listed = some_of([entry.name for entry in listing.entries], 3)
        raise PcgflowError(f"None of the files that {listing.origin} names ({listed}) is in {folder}; check both.")
    return listing


def _refuse_missing_files(listing: Listing, folder: Path, most: float, other_remedy: str = "") -> None:
    missing = list(dict.fromkeys(entry.name for entry in listing.entries if entry.is_missing))
    if len(missing) > most * (listed := len(missing) + len(listing.present)):
        raise PcgflowError(
            f"{len(missing):,} of the {listed:,} files that {listing.origin} names are missing from {folder} "
            f"({some_of(missing, 3)}); bring them there or let its syncing finish, or to go on without them take "
            f"their rows out{other_remedy}."
        )


def _likely_task(listing: Listing, words: Words) -> str:
    """The default task, unless the labels speak only of murmurs."""
    if words.ill or words.healthy:
        return DEFAULT_TASK
    other = STAND_INS[DEFAULT_TASK]
    default_positive, other_positive = (
        set(labels.words[Meaning.POSITIVE]) if (labels := read_labels(listing, task, words)) else set()
        for task in (DEFAULT_TASK, other)
    )
    return other if other_positive and all(letters(word) in PRESENCE for word in default_positive) else DEFAULT_TASK


def _required(labels: Labels | None, listing: Listing, task: str, word_settings: str, settings: str) -> Labels:
    """Return labels that are all understood, and of which there are some."""
    flags = yes_no_columns(listing)
    if labels and flags and task not in BUILT_IN and labels.where == listing.label_column:
        # No row has this task's word, so the user more likely misspelt one of the yes/no columns.
        labels = labels if labels.words[Meaning.POSITIVE] else None
    if labels:
        _refuse_unknown_words(labels, listing, task, word_settings)
        if any(label is not None for label in labels.by_entry):
            return labels
    if flags:
        remedy = f"name a yes/no column ({', '.join(flags)}) with {settings}task, or several with {word_settings}ill"
    else:
        remedy = f"name the words of each class with {word_settings}ill and {word_settings}healthy"
    columns = f" among the columns {some_of(listing.columns, _WORDS_SHOWN)}" if listing.columns else ""
    raise PcgflowError(f"Found no labels for the task {task} in {listing.origin}{columns}; {remedy}.")


def _refuse_unknown_words(labels: Labels, listing: Listing, task: str, settings: str) -> None:
    def described(word: str, count: int) -> str:
        line = labels.first_lines[word]
        return f"{word!r} ({count}{f', from line {line}' if line else ''})"

    if unknown := labels.words[Meaning.UNKNOWN]:
        where = labels.where if labels.where == listing.origin else f"{labels.where} of {listing.origin}"
        raise PcgflowError(
            f"These words in {where} are not known for the task {task}: "
            f"{some_of([described(*pair) for pair in unknown.most_common()], _WORDS_SHOWN)}; "
            f"list each under {settings}ill, {settings}healthy or {settings}skip."
        )


def _recordings(
    listing: Listing, folder: Path, files: dict[str, Path], by_task: dict[str, Labels], corpus: str | None = None
) -> list[Recording]:
    by_name: dict[str, tuple[Recording, int]] = {}
    problems = []
    label_columns = frozenset().union(*(labels.columns for labels in by_task.values()))
    problems += [disagreeing(twins) for twins in listing.twins if label_columns.intersection(twins)]
    for place, entry in enumerate(listing.entries):
        task_labels = {task_key(task): labels.by_entry[place] for task, labels in by_task.items()}
        recording = Recording(
            entry.name,
            files.get(entry.name, folder),
            f"{corpus or 'own'}-{entry.source.casefold()}" if entry.source else corpus or "own",
            entry.patient,
            {task: answer for task, answer in task_labels.items() if answer is not None},
            site=entry.site,
            is_missing=entry.is_missing,
            columns=entry.details,
            label_columns=label_columns,
            stands_alone=listing.named.get("patient") == "",
        )
        first, first_line = by_name.setdefault(entry.name, (recording, entry.line))
        if not entry.is_missing and _comparable(first) != _comparable(recording):
            problems.append(f"line {entry.line}: {entry.name} disagrees with line {first_line}")
    if problems:
        raise PcgflowError(f"Mend {listing.origin} in {folder}: {some_of(problems, 10)}.")
    recordings = [by_name[name][0] for name in sorted(by_name)]
    if corpus or listing.roles.get("patients") != APPENDIX:  # A command scores PhysioNet's corpus whole, as published.
        recordings = _of_known_people(recordings, listing, folder)
    say_what_was_read(listing, recordings, by_task)
    warn_of_gaps(listing, recordings, files, label_columns)
    return [recording for recording in recordings if recording.labels or recording.is_missing]


def _of_known_people(recordings: list[Recording], listing: Listing, folder: Path) -> list[Recording]:
    """Where others have a patient, a recording without one may be of any of them."""
    labelled = [recording for recording in recordings if recording.labels]
    unknown = {recording.name for recording in labelled if not recording.group}
    if len(unknown) in (0, len(labelled)) or labelled[0].stands_alone:
        return recordings
    text = f"{len(unknown)} of {len(labelled)} recordings have no patient in {listing.origin}"
    if 2 * len(unknown) > len(labelled):
        raise PcgflowError(f"{text} in {folder} ({some_of(sorted(unknown))}); give each its patient.")
    log.warning("%s", printable(f"{text}, may be of anyone there, and are left out: {some_of(sorted(unknown), 10)}."))
    return [replace(each, labels={}) if each.name in unknown else each for each in recordings]


def _comparable(recording: Recording) -> Recording:
    return replace(recording, group=one_spelling(recording.group or ""), site=None)
