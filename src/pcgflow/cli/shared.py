"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.workspace.params import Params

Table = Annotated[Path | None, Option(help="The label table, if several name the audio.", metavar="FILE")]
Model = Annotated[
    str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
]
ModelTask = Annotated[str | None, Option(help="By default abnormal, unless only another task has a champion.")]
Ill = Annotated[list[str] | None, Option(help="Label words or yes/no columns that mean positive.", metavar="A,B")]
Healthy = Annotated[list[str] | None, Option(help="Those that mean healthy.", metavar="A,B")]
Skip = Annotated[list[str] | None, Option(help="Those whose recordings are left out.", metavar="A,B")]
Tasks = Annotated[list[str] | None, Option(help="Several diagnoses at once, in place of --task.", metavar="A,B")]
Column = Annotated[
    list[str] | None,
    Option(
        help="Name the column of file, label, patient, source, site or split; may be repeated.", metavar="ROLE=NAME"
    ),
]


def columns_by_role(flags: list[str] | None) -> dict[str, str]:
    """Return the values of --column."""
    columns: dict[str, str] = {}
    for flag in flags or ():
        role, equals, name = flag.partition("=")
        if not equals or columns.setdefault(role.strip().lower(), name) != name:
            raise PcgflowError(f"--column {flag} should name one column for a role, as in --column patient=ID.")
    return columns


def word_lists(**flags: list[str] | None) -> dict[str, Any]:
    """Return the values of each flag that may be repeated as one list with commas."""
    return {name: ",".join(words or []) for name, words in flags.items()}


def was_given(context: Context, option: str) -> bool:
    """Return whether an option is on the command line, and not just at its default."""
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"


@contextmanager
def ready_for_flows() -> Iterator[tuple[Workspace, "Params", str]]:
    """Yield the workspace, its parameters and Prefect's address. Mistakes are named before a server starts."""
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    with prefect_api(workspace) as url:
        yield workspace, params, url
