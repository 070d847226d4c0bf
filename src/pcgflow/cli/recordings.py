"""Commands on audio files: `predict`, `measure` and `segment`."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from pcgflow.cli.output import print_rows
from pcgflow.cli.shared import Column, Healthy, Ill, Model, ModelTask, Skip, columns_by_role, word_lists
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.tasks import none_found
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.measuring.result import COLUMNS, PATIENT_COLUMNS

if TYPE_CHECKING:
    from pcgflow.corpora.own.reading import Reading

PredictFormat = StrEnum("PredictFormat", ["table", "jsonl", "csv"])
SegmentFormat = StrEnum("SegmentFormat", ["table", "jsonl"])
Unit = StrEnum("Unit", ["recording", "patient"])
Method = StrEnum("Method", ["network", "springer"])
Paths = Annotated[list[Path], Argument(help="Audio files, or folders of them.", metavar="PATH...", readable=False)]
Plot = Annotated[Path | None, Option(help="Write a picture of each recording into this folder.", metavar="DIR")]
By = Annotated[Unit, Option(help="Give a row for each recording, or one for each person.")]
PatientTable = Annotated[Path | None, Option(help="Whose each file is, and from which chest site.", metavar="FILE")]
StatesFormat = StrEnum("StatesFormat", ["circor", "audacity"])


@contextmanager
def _starting_up() -> Iterator[None]:
    """Loading libraries and models leaves no garbage, and looking for some takes a tenth of one file's time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _finish(rows: Iterable[Any]) -> NoReturn:
    failed = any(row["error"] for row in rows)
    raise typer.Exit(1 if failed else 0)


def _reading(table: Path | None, column: list[str] | None, **words: list[str] | None) -> "Reading | None":
    from pcgflow.corpora.own.reading import ask_reading

    return ask_reading(table, **word_lists(**words), columns=columns_by_role(column))


def _for_people(row: Any) -> dict[str, Any]:
    """In the table, `no AS found` stands where the label would say `normal`, and so needs no note of its own."""
    said = none_found(row.task) if row.label == "normal" else None
    return asdict(row) | {"label": said or row.label, "note": None if row.note == said else row.note}


def predict(
    paths: Paths,
    task: ModelTask = None,
    model: Model = None,
    form: Annotated[PredictFormat, Option("--format")] = PredictFormat.table,
    plot: Plot = None,
    by: By = Unit.recording,
    table: PatientTable = None,
    column: Column = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
) -> None:
    """Classify recordings."""
    with _starting_up():
        from pcgflow.cli.batch import predict_rows
        from pcgflow.registry.loading import find_classifier

        classifier = find_classifier(task, model)
    rows = predict_rows(paths, classifier, by, _reading(table, column, ill=ill, healthy=healthy, skip=skip), plot)
    columns = fields(PatientPrediction if by == "patient" else Prediction)
    _finish(
        print_rows(map(_for_people if form == "table" else asdict, rows), form, [column.name for column in columns])
    )


def measure(
    paths: Paths,
    form: Annotated[PredictFormat, Option("--format")] = PredictFormat.table,
    plot: Plot = None,
    by: By = Unit.recording,
    table: PatientTable = None,
    column: Column = None,
    ill: Ill = None,
    healthy: Healthy = None,
    skip: Skip = None,
) -> None:
    """Measure the rate, the heart sounds, the rhythm and any murmur."""
    with _starting_up():
        from pcgflow.cli.batch import measure_rows

    rows = measure_rows(paths, by, _reading(table, column, ill=ill, healthy=healthy, skip=skip), plot)
    _finish(print_rows(rows, form, PATIENT_COLUMNS if by == "patient" else COLUMNS))


def segment(
    paths: Paths,
    form: Annotated[SegmentFormat, Option("--format")] = SegmentFormat.table,
    out: Annotated[Path | None, Option(help="Write the states of each file into this folder.", metavar="DIR")] = None,
    plot: Plot = None,
    method: Annotated[Method, Option(help="A neural network, or Springer's regressions.")] = Method.network,
    clips: Annotated[
        Path | None, Option(help="Write a WAV of each cardiac cycle into this folder.", metavar="DIR")
    ] = None,
    out_format: Annotated[StatesFormat, Option(help="CirCor's TSV, or Audacity's labels.")] = StatesFormat.circor,
) -> None:
    """Find S1, systole, S2 and diastole, and the heart rate."""
    from pcgflow.cli.batch import segment_files
    from pcgflow.cli.side_files import SideFiles

    if out_format == "audacity" and not out:
        raise PcgflowError("--out-format is that of the files in --out; add --out DIR.")
    rows = segment_files(paths, method.value, SideFiles(plot, out, clips, out_format == "audacity"))
    if form != "table":  # These have the states themselves.
        rows = ({name: value for name, value in row.items() if name != "beats"} for row in rows)
    _finish(print_rows(rows, form, ["path", "heart_rate_bpm", "beats", "confidence", "note", "error"]))
