"""The functions of the public API that read a folder of labelled recordings."""

import logging
import os
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing, write_json
from pcgflow.common.text import printable
from pcgflow.corpora.own.folder import TaskRecordings, read_task
from pcgflow.corpora.params import OwnParams, WordList, Words
from pcgflow.corpora.tasks import BUILT_IN, match_task, nearest_built_in, task_key, task_name
from pcgflow.evaluation.own.predicting import predict_folder
from pcgflow.evaluation.own.results import Adaptation, Evaluation
from pcgflow.evaluation.own.summary import summarise
from pcgflow.flows.registry.loading import ModelName, champion_tasks, find_classifier, is_registered, model_name
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.model import FILES

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
_RECORD = "adaptation.json"
_RECORD_FORMAT = 1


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
) -> Evaluation:
    """Score a model on a folder of labelled recordings, and write the HTML page `report` if one is named.

    `model` is as in `predict`. `task` may name a yes/no column or a label word; by default it is the model's.
    `table` names the label table, and `ill`, `healthy` and `skip` map label words.
    Raises `PcgflowError` where the folder cannot be read, or can be read in several ways.
    """
    folder = Path(folder)
    if report is not None:
        _refuse_inside(folder, Path(report))
        if Path(report).is_dir():
            raise PcgflowError(f"{report} is a folder; name a file such as report.html.")
    classifier, recordings = _read(folder, task, model_name(model), table, Words.of(ill, healthy, skip))
    predicted = predict_folder(classifier, recordings)
    result = summarise(predicted, classifier.name)
    if report is not None:
        from pcgflow.evaluation.own.report import write_report

        write_report(Path(report), folder, result, predicted.rows, classifier.model)
    return result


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
) -> Adaptation:
    """Fit a model, by default the shipped one, to a folder of labelled recordings, and save it as the folder `out`.

    The other arguments and the errors are those of `evaluate`.
    """
    from pcgflow.evaluation.own.adaptation import adapt_model

    folder, target = Path(folder), Path(out).resolve()
    _refuse_inside(folder, Path(out))
    _refuse_to_replace(Path(out))
    classifier, recordings = _read(folder, task, model_name(model) or "shipped", table, Words.of(ill, healthy, skip))
    predicted = predict_folder(classifier, recordings, with_outputs=True)
    with threadpool_limits(1):  # The products are small, and one thread gives the same result everywhere.
        adapted, result = adapt_model(classifier.model, classifier.name, predicted, os.fspath(out))
    metrics = {name: _without_names(found) for name, found in (("before", result.before), ("after", result.after))}
    with replacing(target) as draft:
        adapted.save(draft)
        record = {"format": _RECORD_FORMAT, "change": result.change, "gained": result.gained, **metrics}
        write_json(draft / _RECORD, record)
    return result


def init(
    folder: PathLike,
    *,
    own: PathLike | None = None,
    task: str | None = None,
    table: PathLike | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    demo: bool = False,
) -> None:
    """Make `folder` a workspace.

    With `own`, it trains on that folder of recordings alone, which is read as `evaluate` reads it.
    With `demo`, it trains on simulated recordings.
    """
    from pcgflow.flows.workspace.init import create_workspace, refuse_existing

    folder, words = Path(folder), Words.of(ill, healthy, skip)
    if own is None:
        if task or table or words != Words():
            raise PcgflowError("A task, a table and label words are about own recordings; name them with --own.")
        create_workspace(folder, demo)
        return
    if demo:
        raise PcgflowError("A workspace trains on simulated recordings or on your own; leave out --demo or --own.")
    refuse_existing(folder)
    _refuse_inside(Path(own), folder)
    recordings = read_task(Path(own), _path(table), task and task_name(task), words)
    params = OwnParams(
        path=_as_seen_from(folder, Path(own)),
        task=recordings.task,
        table=_as_seen_from(Path(own), recordings.table) if recordings.table else None,
        **words.model_dump(),
    )
    create_workspace(folder, own=params)


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _as_seen_from(folder: Path, path: Path) -> str:
    """Relative where it lies inside the folder, so that the two can move together."""
    folder, path = folder.resolve(), path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _read(
    folder: Path, task: str | None, model: str | None, table: PathLike | None, words: Words
) -> tuple[Classifier, TaskRecordings]:
    """The model and the recordings. Without a task, a named model's is taken, or else the one that the labels suit."""
    task = task and task_name(task)
    classifier = None
    if model not in (None, "shipped"):
        classifier = find_classifier(task if is_registered(str(model)) else None, model)
    elif model is None and task is None and (champions := champion_tasks()) and champions[0] not in BUILT_IN:
        classifier = find_classifier(champions[0], None)
    if classifier and (task is None or match_task(task, [classifier.model.card.plan.task])):
        task = classifier.task

    recordings = read_task(folder, _path(table), task, words)
    if classifier is None:
        key = task_key(recordings.task)
        has_champion = model is None and match_task(key, champion_tasks())
        classifier = find_classifier(key if has_champion else nearest_built_in(key), model)
    if not match_task(recordings.task, [task_key(classifier.task)]):
        log.info(
            printable(f"{classifier.name} was trained for {classifier.task}, and is scored against {recordings.task}.")
        )
    return classifier, recordings


def _refuse_inside(folder: Path, target: Path) -> None:
    if target.resolve().is_relative_to(folder.resolve()):
        raise PcgflowError(f"{target} lies in {folder}, and pcgflow never writes there; name a place outside it.")


def _refuse_to_replace(out: Path) -> None:
    """Only an empty folder, or one that holds an adapted model and nothing else, is written over."""
    if out.exists():
        names = {path.name for path in out.iterdir()} if out.is_dir() else {out.name}
        if names and not (_RECORD in names and names <= {*FILES, _RECORD}):
            raise PcgflowError(f"{out} is there already, and is not just an adapted model; name a new folder.")


def _without_names(result: Evaluation) -> dict[str, object]:
    """A model may be passed on, so it names no file and no patient."""
    return {name: value for name, value in asdict(result).items() if name not in ("mistakes", "left_out")}
