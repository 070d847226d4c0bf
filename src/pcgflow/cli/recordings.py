"""Commands on audio files: `predict` and `segment`."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from pcgflow.cli.output import print_rows
from pcgflow.cli.shared import Task

PredictFormat = StrEnum("PredictFormat", ["table", "jsonl", "csv"])
SegmentFormat = StrEnum("SegmentFormat", ["table", "jsonl"])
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


def predict(
    paths: Paths,
    task: Annotated[Task | None, Option(help="By default abnormal, unless only murmur has a champion.")] = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
    form: Annotated[PredictFormat, Option("--format")] = PredictFormat.table,
    plot: Plot = None,
) -> None:
    """Classify recordings."""
    with _starting_up():
        from pcgflow.cli.batch import gather, predict_files

        rows = predict_files(gather(paths), task.value if task else None, model, plot)
    columns = ["path", "task", "label", "probability", "heart_rate_bpm", "model", "note", "error"]
    _finish(print_rows(rows, form, columns))


def segment(
    paths: Paths,
    form: Annotated[SegmentFormat, Option("--format")] = SegmentFormat.table,
    out: Annotated[Path | None, Option(help="Write CirCor-style TSV files into this folder.", metavar="DIR")] = None,
    plot: Plot = None,
) -> None:
    """Find S1, systole, S2 and diastole, and the heart rate."""
    from pcgflow.cli.batch import gather, segment_files

    rows = segment_files(gather(paths), out, plot)
    if form == "table":
        rows = ({**row, "beats": sum(name == "S1" for *_, name in row["states"]) or None} for row in rows)
    _finish(print_rows(rows, form, ["path", "heart_rate_bpm", "beats", "confidence", "note", "error"]))
