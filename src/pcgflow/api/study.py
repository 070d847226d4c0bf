"""`evaluate` and `adapt`, on a folder of labelled recordings."""

import importlib.util
import logging
import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.common.csv_files import write_csv
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing, write_json
from pcgflow.common.forked_map import forked_jobs
from pcgflow.common.outputs import check_outputs, starts_with
from pcgflow.common.text import printable
from pcgflow.corpora.own.account import MAY_CROSS_A_SPLIT, are_of_unknown_people
from pcgflow.corpora.own.folder import TaskRecordings, read_tasks
from pcgflow.corpora.params import NamedColumns, WordList, Words, listed, named_columns
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import BUILT_IN, match_task, task_key, task_names
from pcgflow.evaluation.own.findings import log_warnings
from pcgflow.evaluation.own.keyring import remember_audio, remembered_audio
from pcgflow.evaluation.own.predicting import predict_folder
from pcgflow.evaluation.own.results import Adaptation, Evaluation
from pcgflow.evaluation.own.study import apply_questions, study
from pcgflow.evaluation.own.summary import Questions
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.bundle import INDEX, model_folders, save_models
from pcgflow.models.inference.card import read_card
from pcgflow.models.inference.model import FILES
from pcgflow.registry.loading import ModelName, find_classifier, find_models
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
_RECORD = "adaptation.json"
_RECORD_FORMAT = 1
_ABOUT_PEOPLE = (
    "mistakes",
    "left_out",
    "unlabelled",
    "suspects",
    "subgroups",
    "confounders",
    "findings",
    "unlabelled_because",
    "seen_left_out",
    "unsure_recordings",
)
"""A model may be passed on, so its record names no file, no patient and none of the user's columns."""


def evaluate(
    folder: PathLike,
    *,
    task: str | None = None,
    model: ModelName | None = None,
    table: PathLike | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    report: PathLike | None = None,
    tasks: WordList = (),
    by: str | Sequence[str] = (),
    sensitivity: float | None = None,
    prevalence: float | None = None,
    against: ModelName | None = None,
    predictions: PathLike | None = None,
    with_audio: bool = False,
    columns: NamedColumns | None = None,
    split: str | None = None,
) -> Any:
    """Score a model on a labelled folder. Return an `Evaluation`, or for several `tasks` a dict of them by name.

    `model` is as in `predict`. `task` may name a yes/no column or a label word; by default it is the model's.
    `table` names the label table, and `ill`, `healthy` and `skip` map label words. `by` names columns to divide by.
    `columns` names the table's columns by role in place of the guess, as in `{"patient": "Study no"}`.
    `sensitivity` moves the threshold to reach it, `prevalence` is that of PPV and NPV, and `against` is a model to
    compare with. `report` and `predictions` name an HTML page and a CSV to write; `with_audio` adds players.
    `split` scores only the people of `train`, `val` or `test`.
    Raises `PcgflowError` where the folder cannot be read, or can be read in several ways.
    """
    folder, names = Path(folder), task_names(task, listed(tasks))
    questions = Questions([by] if isinstance(by, str) else list(by), prevalence, sensitivity, split)
    check_outputs(
        _paths(report, predictions),
        _inputs(folder, table, model, against),
        lambda path: _is_report(path) if path in _paths(report) else _is_predictions(path),
    )
    if with_audio and report is None:
        raise PcgflowError("The players of --with-audio go into the report; add --report FILE.")
    chosen = _read(folder, names, model, table, Words.of(ill, healthy, skip), columns)
    rivals = [
        (find_classifier(each.task, against, may_stand_in=True), each) for _, each in chosen if against is not None
    ]
    predicted = predict_folder([*chosen, *rivals], by=questions.by, known_audio=_known_audio())
    others = {place: (predicted[len(chosen) + place], rival.name) for place, (rival, _) in enumerate(rivals)}
    results = [
        study(predicted[place], classifier.name, questions, others.get(place))
        for place, (classifier, _) in enumerate(chosen)
    ]
    if report is not None:
        from pcgflow.evaluation.report.page import write_page
        from pcgflow.evaluation.report.study import study_section

        models = [classifier.model for classifier, _ in chosen]
        sections = [
            study_section(result, apply_questions(of_task, questions), saved, with_audio / len(results))
            for result, of_task, saved in zip(results, predicted, models, strict=False)
        ]
        simulated = any(each.card.simulated for each in models)
        write_page(Path(report), "folder.html", studies=sections, folder=folder.resolve().name, simulated=simulated)
    _write_predictions(predictions, results)
    return {result.task: result for result in results} if listed(tasks) or len(results) > 1 else results[0]


def adapt(
    folder: PathLike,
    out: PathLike,
    *,
    task: str | None = None,
    model: ModelName | None = None,
    table: PathLike | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    tasks: WordList = (),
    by: str | Sequence[str] = (),
    sensitivity: float | None = None,
    prevalence: float | None = None,
    predictions: PathLike | None = None,
    columns: NamedColumns | None = None,
) -> Any:
    """Fit a model, by default the shipped one, to a folder of labelled recordings, and save it as the folder `out`.

    It returns an `Adaptation`, or a dict of them. The other arguments and the errors are those of `evaluate`.
    The `predictions` are out of fold. Other tasks that were adapted into `out` stay there.
    """
    from pcgflow.evaluation.own.adaptation import adapt_model

    folder, names = Path(folder), task_names(task, listed(tasks))
    questions = Questions([by] if isinstance(by, str) else list(by), prevalence, sensitivity)
    out = Path(out)
    is_in_place = any(out.exists() and path.exists() and out.samefile(path) for path in _paths(model))
    check_outputs(
        _paths(out, predictions),
        _inputs(folder, table, None if is_in_place else model),
        lambda path: _is_adapted(path) if path == out else _is_predictions(path),
    )
    earlier = _saved_tasks(out)
    chosen = _read(folder, names, model or "shipped", table, Words.of(ill, healthy, skip), columns)
    if any(are_of_unknown_people(read.recordings) for _, read in chosen):
        raise PcgflowError(MAY_CROSS_A_SPLIT)
    predicted = predict_folder(chosen, with_outputs=True, by=questions.by, known_audio=_known_audio())
    jobs = [
        partial(adapt_model, classifier.model, classifier.name, of_task, os.fspath(out), questions)
        for (classifier, _), of_task in zip(chosen, predicted, strict=True)
    ]
    adapted = forked_jobs(jobs)
    results = [result for _, result in adapted]
    with replacing(out.resolve()) as draft:
        models = [fitted for fitted, _ in adapted]
        for place, result in zip(save_models(models, draft, earlier), results, strict=True):
            write_json(place / _RECORD, _record(result))
    if kept := earlier.keys() - {fitted.card.plan.task for fitted in models}:
        log.info("%s also keeps its model for %s.", printable(str(out)), ", ".join(sorted(kept)))
    for result, of_task in zip(results, predicted, strict=True):
        remember_audio(of_task.rows["audio_digest"][~is_locked(of_task.rows)].min())
        log_warnings(result.after)
    _write_predictions(predictions, [result.after for result in results])
    return {result.after.task: result for result in results} if listed(tasks) or len(results) > 1 else results[0]


def _read(
    folder: Path,
    tasks: list[str],
    model: ModelName | None,
    table: PathLike | None,
    words: Words,
    columns: NamedColumns | None,
) -> list[tuple[Classifier, TaskRecordings]]:
    """Each task's model and recordings. By default the tasks are a named model's, or what the labels suit."""
    find = cache(partial(find_classifier, model=model, may_stand_in=True))

    def is_for(classifier: Classifier, task: str) -> bool:
        return bool(match_task(task, [task_key(classifier.task)]))

    # A task may be given by its key, and the table has the model's name for it.
    tasks = [find(task).task if is_for(find(task), task) else task for task in tasks]
    if not tasks and (model not in (None, "shipped") or find_models(None, model)[0].task not in BUILT_IN):
        tasks = find(None).tasks
    read = read_tasks(folder, Path(table) if table else None, tasks, words, named_columns(columns))
    return [(find(each.task), each) for each in read]


def _known_audio() -> list[str]:
    """The digests of the recordings that this user has adapted to, and of those in the workspace around."""
    workspace = Workspace.nearest()
    if not (workspace and workspace.manifest.exists() and importlib.util.find_spec("pyarrow")):
        return remembered_audio()
    from pcgflow.corpora.manifest import read_manifest

    return [*remembered_audio(), *read_manifest(workspace.manifest)["audio_digest"]]


def _paths(*given: object) -> list[Path]:
    return [Path(each) for each in given if isinstance(each, str | os.PathLike)]


def _inputs(folder: Path, table: PathLike | None, *models: ModelName | None) -> list[Path]:
    """All that a command may read. A model's name may as well be a folder's."""
    saved = [path for path in _paths(*models) if (path / "model.json").exists() or (path / INDEX).exists()]
    return [folder, *_paths(table), *(folder / path for path in _paths(table)), *saved]


def _is_report(path: Path) -> bool:
    return path.is_file() and (not path.stat().st_size or b"<title>pcgflow evaluation: " in path.read_bytes())


_is_predictions = starts_with(b"path,patient,truth,label,probability,")


def _is_adapted(out: Path) -> bool:
    """Only an empty folder, or one that holds adapted models and nothing else, is written over."""
    names = {path.name for path in out.rglob("*") if not path.is_dir()}
    return out.is_dir() and (not names or (_RECORD in names and names <= {*FILES, _RECORD, INDEX}))


def _saved_tasks(out: Path) -> dict[str, Path]:
    folders = [folder for folder in model_folders(out) if (folder / "model.json").exists()]
    return {read_card(folder).plan.task: folder for folder in folders}


def _record(result: Adaptation) -> dict[str, object]:
    sides = {
        side: {name: value for name, value in asdict(evaluation).items() if name not in _ABOUT_PEOPLE}
        for side, evaluation in (("before", result.before), ("after", result.after))
    }
    return {"format": _RECORD_FORMAT, "change": result.change, "gained": result.gained, **sides}


def _write_predictions(file: PathLike | None, results: list[Evaluation]) -> None:
    if file is not None:
        write_csv(Path(file), pd.concat([result.predictions for result in results]), exact=True)
