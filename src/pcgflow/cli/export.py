"""The command that writes a model as one file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def export(
    file: Annotated[Path, Argument(metavar="FILE.onnx")],
    task: Annotated[str | None, Option(help="By default abnormal, unless only another task has a champion.")] = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
) -> None:
    """Write a model as one ONNX graph, from samples at 2 kHz to the probability."""
    from pcgflow.models.classifier import Classifier

    Classifier.load(task, model).export(file)
