"""Commands on audio files: `predict` and `segment`."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from pcgflow.cli.output import print_rows
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.tasks import none_found
from pcgflow.models.inference.result import PatientPrediction, Prediction

PredictFormat = StrEnum("PredictFormat", ["table", "jsonl", "csv"])
SegmentFormat = StrEnum("SegmentFormat", ["table", "jsonl"])
Unit = StrEnum("Unit", ["recording", "patient"])
Method = StrEnum("Method", ["network", "springer"])
Paths = Annotated[list[Path], Argument(help="Audio files, or folders of them.", metavar="PATH...", readable=False)]
Plot = Annotated[Path | None, Option(help="Write a picture of each recording into this folder.", metavar="DIR")]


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


def _for_people(row: Any) -> dict[str, Any]:
    """In the table, `no AS found` stands where the label would say `normal`."""
    said = none_found(row.task) if row.label == "normal" else None
    notes = "; ".join(note for note in (row.note or "").split("; ") if note != said)
    return asdict(row) | {"label": said or row.label, "note": notes}


def predict(
    paths: Paths,
    task: Annotated[str | None, Option(help="By default abnormal, unless only another task has a champion.")] = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
    form: Annotated[PredictFormat, Option("--format")] = PredictFormat.table,
    plot: Plot = None,
    by: Annotated[Unit, Option(help="Give a row for each recording, or one for each person.")] = Unit.recording,
    table: Annotated[Path | None, Option(help="With --by patient: whose each file is.", metavar="FILE")] = None,
) -> None:
    """Classify recordings."""
    if table and by == "recording":
        raise PcgflowError("--table says whose each recording is; add --by patient, or leave it out.")
    with _starting_up():
        from pcgflow.cli.batch import predict_rows
        from pcgflow.models.classifier import Classifier

        classifier = Classifier.load(task, model)
    rows = predict_rows(paths, classifier, by == "patient", table, plot)
    columns = fields(PatientPrediction if by == "patient" else Prediction)
    _finish(
        print_rows(map(_for_people if form == "table" else asdict, rows), form, [column.name for column in columns])
    )


def segment(
    paths: Paths,
    form: Annotated[SegmentFormat, Option("--format")] = SegmentFormat.table,
    out: Annotated[Path | None, Option(help="Write CirCor-style TSV files into this folder.", metavar="DIR")] = None,
    plot: Plot = None,
    method: Annotated[Method, Option(help="A neural network, or Springer's regressions.")] = Method.network,
) -> None:
    """Find S1, systole, S2 and diastole, and the heart rate."""
    from pcgflow.cli.batch import gather, segment_files

    rows = segment_files(gather(paths), method.value, out, plot)
    if form == "table":
        rows = ({**row, "beats": sum(name == "S1" for *_, name in row["states"]) or None} for row in rows)
    _finish(print_rows(rows, form, ["path", "heart_rate_bpm", "beats", "confidence", "note", "error"]))
