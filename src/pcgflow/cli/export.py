"""The command that writes a model as one file."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcgflow import __version__
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_bytes
from pcgflow.common.text import printable, size

log = logging.getLogger(__name__)


def export(
    file: Annotated[Path, Argument(metavar="FILE.onnx")],
    task: Annotated[str | None, Option(help="By default abnormal, unless only another task has a champion.")] = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
) -> None:
    """Write a model as one ONNX graph, from samples at 2 kHz to the probability."""
    from pcgflow.flows.registry.loading import find_predictor
    from pcgflow.models.export.graph import TOLERANCE, export_model, largest_difference

    if file.suffix.lower() != ".onnx" or file.is_dir():
        raise PcgflowError(f"{file} is not the name of an ONNX file; give one such as model.onnx.")
    if file.name == "graph.onnx" and file.with_name("model.json").exists():
        raise PcgflowError(f"{file} is a part of a saved model; choose another name.")
    predictor = find_predictor(task, model)
    content = export_model(predictor.model, {"version": __version__, "model": printable(predictor.name)})
    difference = largest_difference(content, predictor.model)
    if not difference <= TOLERANCE:
        raise PcgflowError(
            f"The graph of {predictor.name} differs from `predict` by {difference:.3f}, so nothing was written; "
            "install the versions in constraints.txt, or export another model."
        )
    write_bytes(file, content)
    summary = f"Wrote {predictor.name} to {file} ({size(len(content))})"
    log.info("%s. On test signals it is within %.4f of `predict`.", printable(summary), difference)
