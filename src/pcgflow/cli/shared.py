"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from pcgflow.flows.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.flows.workspace.params import Params

Table = Annotated[Path | None, Option(help="The label table, if several name the audio.", metavar="FILE")]
Ill = Annotated[list[str] | None, Option(help="Label words or yes/no columns that mean positive.", metavar="A,B")]
Healthy = Annotated[list[str] | None, Option(help="Those that mean healthy.", metavar="A,B")]
Skip = Annotated[list[str] | None, Option(help="Those whose recordings are left out.", metavar="A,B")]
Tasks = Annotated[list[str] | None, Option(help="Several diagnoses at once, in place of --task.", metavar="A,B")]


def joined(words: list[str] | None) -> str:
    """Return the values of a flag that may be repeated as one list with commas."""
    return ",".join(words or [])


def was_given(context: Context, option: str) -> bool:
    """Return whether an option is on the command line, and not just at its default."""
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"


@contextmanager
def ready_for_flows() -> Iterator[tuple[Workspace, "Params", str]]:
    """Yield the workspace, its parameters and Prefect's address. Mistakes are named before a server starts."""
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    with prefect_api(workspace) as url:
        yield workspace, params, url
