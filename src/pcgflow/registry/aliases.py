"""What an alias names, without importing MLflow where that can be avoided: the import takes seconds."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.common.memo import Memo
from pcgflow.evaluation.board_file import best_trained, read_board
from pcgflow.models.inference.card import model_digest
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import RegistryNames, registry_names

if TYPE_CHECKING:
    from pcgflow.registry.versions import Registry

_SQLITE = "sqlite:///"
_HEADER_BYTES = 100
"""SQLite counts its file's changes in these."""
OUR_ALIASES = ("champion", "challenger", "previous")


class Aliased(NamedTuple):
    """The version that has an alias."""

    number: int
    model_digest: str | None


def store_exists(workspace: Workspace) -> bool:
    """Return False for a registry on disk that holds no model yet. MLflow would create it on opening it."""
    address = tracking_server()
    if address is None:
        return workspace.database.exists()
    if address.startswith(_SQLITE):
        return Path(address.removeprefix(_SQLITE).partition("?")[0]).exists()
    parts = urlsplit(address)
    is_folder = parts.scheme == "file" or (len(parts.scheme) < 2 and address != "databricks")
    if is_folder:
        from urllib.request import url2pathname  # It takes longer to import than a prediction.

        folder = Path(url2pathname(parts.path) if parts.scheme == "file" else address)
        return any(folder.glob(f"models/{registry_names(workspace).model('*')}"))
    return True


def read_registry(workspace: Workspace, names: RegistryNames | None = None) -> "Registry | None":
    """Return the registry for reading alone, or None if opening it would create it."""
    if not store_exists(workspace):
        return None
    from pcgflow.registry.versions import Registry

    return Registry(workspace, names, read_only=True)


def aliased(workspace: Workspace, alias: str) -> dict[str, Aliased]:
    """Return the version that has one of `OUR_ALIASES`, for each task that has one.

    MLflow's answer for the workspace's own database is kept until that file changes.
    """
    if tracking_server() or not store_exists(workspace):
        return _ask_mlflow(workspace, alias)
    with workspace.database.open("rb") as file:
        stamp = [
            file.read(_HEADER_BYTES).hex(),
            workspace.database.stat().st_mtime_ns,
            registry_names(workspace).prefix,
        ]
    cache_file = workspace.home / ".pcgflow/aliases.json"
    cached = Memo(cache_file).values
    if cached.get("stamp") != stamp:
        cached = {"stamp": stamp} | {name: _ask_mlflow(workspace, name) for name in OUR_ALIASES}
        with suppress(OSError):  # The workspace may be read-only.
            write_json(cache_file, cached)
    return {task: Aliased(*version) for task, version in cached[alias].items()}


def _ask_mlflow(workspace: Workspace, alias: str) -> dict[str, Aliased]:
    registry = read_registry(workspace)
    versions = [registry.aliased(task, alias) for task in registry.tasks()] if registry else []
    return {version.task: Aliased(version.number, version.tags.get("model_digest")) for version in versions if version}


def new_challengers(workspace: Workspace) -> dict[str, str]:
    """Return the architecture of each task's best trained model, where that is not yet its challenger."""
    board = read_board(workspace.leaderboard)
    if not board:
        raise PcgflowError(f"{workspace.leaderboard} is missing; run `dvc repro` or `dvc pull` first.")
    current = {task: version.model_digest for task, version in aliased(workspace, "challenger").items()}
    best = {task: best_trained(rows) for task, rows in board.items()}
    return {task: name for task, name in best.items() if current.get(task) != model_digest(workspace.model(task, name))}
