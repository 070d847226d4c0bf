"""Commands that make and maintain a workspace."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

log = logging.getLogger(__name__)


def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    demo: Annotated[bool, Option("--demo", help="Use simulated data and short trainings; needs no network.")] = False,
) -> None:
    """Make a new workspace."""
    from pcgflow.flows.workspace.init import create_workspace

    create_workspace(folder, demo)
    log.info("Made the workspace %s. Go there and run `pcgflow run`.", folder)
