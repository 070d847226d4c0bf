"""The functions of the public API that read a folder of labelled recordings."""

import logging
import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing, write_json
from pcgflow.common.text import printable
from pcgflow.corpora.own.folder import TaskRecordings, read_task
from pcgflow.corpora.params import OwnParams, Words
from pcgflow.corpora.tasks import BUILT_IN, match_task, nearest_built_in, task_key, task_name
from pcgflow.evaluation.own.figures import summarise
from pcgflow.evaluation.own.hearing import hear
from pcgflow.evaluation.own.results import Adaptation, Evaluation
from pcgflow.flows.registry.loading import ModelName, champion_tasks, find_predictor, is_registered, model_name
from pcgflow.flows.runtime.workers.forked_map import forked_map
from pcgflow.models.inference.model import FILES
from pcgflow.models.inference.predictor import Predictor

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
WordList = str | Iterable[str]
"""A list, or one text with commas."""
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
    predictor, recordings = _read(folder, task, model_name(model), table, _words(ill, healthy, skip))
    hearing = hear(predictor.model, recordings, forked_map)
    result = summarise(hearing, predictor.name)
    if report is not None:
        from pcgflow.evaluation.own.report import write_report

        write_report(Path(report), folder, result, hearing.rows, predictor.model)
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
    predictor, recordings = _read(folder, task, model_name(model) or "shipped", table, _words(ill, healthy, skip))
    hearing = hear(predictor.model, recordings, forked_map, with_outputs=True)
    with threadpool_limits(1):  # The products are small, and one thread gives the same result everywhere.
        adapted, result = adapt_model(predictor.model, predictor.name, hearing, os.fspath(out))
    figures = {name: _without_names(found) for name, found in (("before", result.before), ("after", result.after))}
    with replacing(target) as draft:
        adapted.save(draft)
        record = {"format": _RECORD_FORMAT, "change": result.change, "gained": result.gained, **figures}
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

    folder, words = Path(folder), _words(ill, healthy, skip)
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


def _words(ill: WordList, healthy: WordList, skip: WordList) -> Words:
    def listed(words: WordList) -> list[str]:
        parts = words.split(",") if isinstance(words, str) else map(str, words)
        return [word.strip() for word in parts if word.strip()]

    return Words(ill=listed(ill), healthy=listed(healthy), skip=listed(skip))


def _read(
    folder: Path, task: str | None, model: str | None, table: PathLike | None, words: Words
) -> tuple[Predictor, TaskRecordings]:
    """The model and the recordings. Without a task, a named model's is taken, or else the one that the labels suit."""
    task = task and task_name(task)
    predictor = None
    if model not in (None, "shipped"):
        predictor = find_predictor(task if is_registered(str(model)) else None, model)
    elif model is None and task is None and (champions := champion_tasks()) and champions[0] not in BUILT_IN:
        predictor = find_predictor(champions[0], None)
    if predictor and (task is None or match_task(task, [predictor.model.card.plan.task])):
        task = predictor.model.card.plan.label

    recordings = read_task(folder, _path(table), task, words)
    if predictor is None:
        key = task_key(recordings.task)
        has_champion = model is None and match_task(key, champion_tasks())
        predictor = find_predictor(key if has_champion else nearest_built_in(key), model)
    answers = predictor.model.card.plan.label
    if not match_task(recordings.task, [task_key(answers)]):
        log.info(printable(f"{predictor.name} was trained for {answers}, and is scored against {recordings.task}."))
    return predictor, recordings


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
