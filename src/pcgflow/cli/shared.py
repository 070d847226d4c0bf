"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING

from pcgflow.flows.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.flows.workspace.params import Params

Task = StrEnum("Task", ["abnormal", "murmur"])


@contextmanager
def ready_for_flows() -> Iterator[tuple[Workspace, "Params", str]]:
    """Yield the workspace, its parameters and Prefect's address. Mistakes are named before a server starts."""
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.workspace.params import load_params

    workspace = Workspace.find()
    params = load_params(workspace.params)
    with prefect_api(workspace) as url:
        yield workspace, params, url
