"""Commands on a folder of labelled recordings: `evaluate` and `adapt`."""

import json
import logging
from collections.abc import Mapping
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pcgflow.cli.output import print_table
from pcgflow.cli.shared import Healthy, Ill, Skip, Table, joined
from pcgflow.common.text import printable
from pcgflow.evaluation.own.results import Evaluation

log = logging.getLogger(__name__)

Format = StrEnum("Format", ["table", "json"])
Folder = Annotated[Path, Argument(help="Recordings with a label table, or a subfolder for each label.")]
Task = Annotated[str | None, Option(help="abnormal, murmur, a yes/no column or a label word; by default the model's.")]
_HEADINGS = {"auroc": "AUROC", "sensitivity": "sensitivity", "specificity": "specificity", "macc": "MAcc"}


def evaluate(
    folder: Folder,
    task: Task = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write an HTML page.", metavar="FILE")] = None,
    table: Table = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
    form: Annotated[Format, Option("--format")] = Format.table,
) -> None:
    """Score a model on labelled recordings."""
    from pcgflow import _own

    words = {"ill": joined(ill), "healthy": joined(healthy), "skip": joined(skip)}
    result = _own.evaluate(folder, task=task, model=model, table=table, report=report, **words)
    if form == "json":
        print(json.dumps(asdict(result), indent=1))
    else:
        _print_evaluation(result)
    if report:
        log.info("Wrote %s.", report)


def adapt(
    folder: Folder,
    out: Annotated[Path, Option(help="The folder for the new model.", metavar="DIR")],
    task: Task = None,
    model: Annotated[str | None, Option(help="The folder, alias or version to start from; by default shipped.")] = None,
    table: Table = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
    form: Annotated[Format, Option("--format")] = Format.table,
) -> None:
    """Fit a model to labelled recordings, and say whether that helped."""
    from pcgflow import _own

    words = {"ill": joined(ill), "healthy": joined(healthy), "skip": joined(skip)}
    result = _own.adapt(folder, out, task=task, model=model, table=table, **words)
    if form == "json":
        print(json.dumps(asdict(result), indent=1))
        log.info(printable(result.conclusion))
        return
    _print_heading(result.before)
    rows = [
        {"per": unit, "model": when, **_cells(asdict(found), prefix)}
        for unit, prefix in (("recording", ""), ("patient", "patient_"))
        for when, found in (("before", result.before), ("after, in folds", result.after))
    ]
    print_table(rows, list(rows[0]))
    print(f"\n{printable(result.conclusion)}")


def _cells(figures: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    cells = {}
    for name, heading in _HEADINGS.items():
        ends = figures["intervals"].get(prefix + name)
        cells[heading] = f"{figures[prefix + name]:.3f} ({ends[0]:.2f}-{ends[1]:.2f})" if ends else ""
    return cells


def _print_heading(result: Evaluation) -> None:
    counts = f"{result.recordings} recordings of {result.patients} people"
    print(printable(f"{result.task}, {result.model}: {counts}, {result.unsure:.1%} unsure."))
    print("Unsure counts as wrong. In brackets are 95% intervals over people.\n")


def _print_evaluation(result: Evaluation) -> None:
    _print_heading(result)
    figures = asdict(result)
    rows = [
        {"per": "recording", "count": result.recordings, "ill": result.ill_recordings, **_cells(figures)},
        {"per": "patient", "count": result.patients, "ill": result.ill_patients, **_cells(figures, "patient_")},
    ]
    print_table(rows, list(rows[0]))
    for key, parts in (("source", result.sources), ("site", result.sites)):
        if len(parts) > 1:
            print()
            rows = [{**part, **_cells(part), "unsure": f"{part['unsure']:.1%}"} for part in parts]
            print_table(rows, [key, "recordings", "ill", *_HEADINGS.values(), "unsure"])
    if result.mistakes:
        print("\nThe worst mistakes:")
        print_table(result.mistakes, ["file", "patient", "label", "probability"])
    if result.too_few:
        print(f"\nThere are {result.too_few}.")
    if result.heard_patients:
        print(f"\nThe model has already heard {result.heard_patients} of these people, so these figures flatter it.")
