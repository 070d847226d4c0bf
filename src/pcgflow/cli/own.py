"""Commands on a folder of labelled recordings: `evaluate` and `adapt`."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pcgflow
from pcgflow.cli.shared import Column, Healthy, Ill, Model, Skip, Table, Tasks, columns_by_role, word_lists
from pcgflow.cli.study_tables import print_adaptation, print_evaluation, print_overview
from pcgflow.common.text import printable

log = logging.getLogger(__name__)

Format = StrEnum("Format", ["table", "json"])
Split = StrEnum("Split", ["train", "val", "test"])
Folder = Annotated[Path, Argument(help="Recordings with a label table, or a subfolder for each label.")]
Task = Annotated[str | None, Option(help="abnormal, murmur, a yes/no column or a label word; by default the model's.")]
By = Annotated[list[str] | None, Option(help="Give metrics for each value of this column.", metavar="COLUMN")]
Sensitivity = Annotated[float | None, Option(help="Use the threshold that finds this share of the positive people.")]
Prevalence = Annotated[float | None, Option(help="Give PPV and NPV at this prevalence, and not the sample's.")]
Predictions = Annotated[Path | None, Option(help="Write a CSV with a row for each recording.", metavar="FILE")]


def evaluate(
    folder: Folder,
    task: Task = None,
    model: Model = None,
    report: Annotated[Path | None, Option(help="Write an HTML page.", metavar="FILE")] = None,
    table: Table = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
    column: Column = None,
    form: Annotated[Format, Option("--format")] = Format.table,
    tasks: Tasks = None,
    by: By = None,
    sensitivity: Sensitivity = None,
    prevalence: Prevalence = None,
    against: Annotated[str | None, Option(help="Compare with this model on the same people.", metavar="MODEL")] = None,
    predictions: Predictions = None,
    with_audio: Annotated[
        bool, Option("--with-audio", help="Put players in the report, and so patients' audio.")
    ] = False,
    split: Annotated[Split | None, Option(help="Score only the people of this split of yours.")] = None,
) -> None:
    """Score a model on labelled recordings."""
    words = word_lists(ill=ill, healthy=healthy, skip=skip, tasks=tasks)
    words["columns"] = columns_by_role(column)
    questions: dict[str, Any] = {"by": by or (), "sensitivity": sensitivity, "prevalence": prevalence}
    outputs: dict[str, Any] = {"report": report, "predictions": predictions, "with_audio": with_audio}
    result = pcgflow.evaluate(
        folder,
        task=task,
        model=model,
        table=table,
        against=against,
        split=split and split.value,
        **words,
        **questions,
        **outputs,
    )
    if isinstance(result, dict) and len(result) > 1 and form == "table":
        print_overview(list(result.values()))
    _show(result, form, print_evaluation)
    for file in filter(None, (report, predictions)):
        log.info("Wrote %s.", file)


def adapt(
    folder: Folder,
    out: Annotated[Path, Option(help="The folder for the new model.", metavar="DIR")],
    task: Task = None,
    model: Annotated[str | None, Option(help="The folder, alias or version to start from; by default shipped.")] = None,
    table: Table = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
    column: Column = None,
    form: Annotated[Format, Option("--format")] = Format.table,
    tasks: Tasks = None,
    by: By = None,
    sensitivity: Sensitivity = None,
    prevalence: Prevalence = None,
    predictions: Predictions = None,
) -> None:
    """Fit a model to labelled recordings, and say whether that helped."""
    words = word_lists(ill=ill, healthy=healthy, skip=skip, tasks=tasks)
    words["columns"] = columns_by_role(column)
    questions: dict[str, Any] = {"by": by or (), "sensitivity": sensitivity, "prevalence": prevalence}
    adapted = pcgflow.adapt(
        folder, out, task=task, model=model, table=table, predictions=predictions, **words, **questions
    )
    results = _show(adapted, form, print_adaptation)
    for result in results if form == "json" else ():
        log.info(printable(result.conclusion))


def _show(outcome: Any, form: str, print_one: Callable[[Any], None]) -> list[Any]:
    """Print one task's result, or those of several, and return them as a list."""
    is_several = isinstance(outcome, dict)
    results = list(outcome.values()) if is_several else [outcome]
    if form == "json":
        content = (
            {"tasks": {task: asdict(result) for task, result in outcome.items()}} if is_several else asdict(outcome)
        )
        print(json.dumps(content, indent=1))
    for place, result in enumerate(results if form == "table" else ()):
        print(end="\n" if place else "")
        print_one(result)
    return results
