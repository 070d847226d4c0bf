"""The registry's versions and aliases, where possible without importing MLflow, which takes seconds."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.common.memo import Memo
from pcgflow.evaluation.board_file import best_trained, read_board
from pcgflow.models.inference.card import model_digest
from pcgflow.registry.result import Loss, Version
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import RegistryNames, registry_names

if TYPE_CHECKING:
    from pcgflow.registry.versions import Registry

_SQLITE = "sqlite:///"
_HEADER_BYTES = 100
"""SQLite counts its file's changes in these."""
_CACHE = ".pcgflow/versions.json"
OUR_ALIASES = ("champion", "challenger", "previous")


class RegistryState(NamedTuple):
    """All that it takes to say which model is meant."""

    versions: list[Version]
    """Those of every task, newest first."""
    losses: dict[str, Loss]
    """The tasks whose champion someone has taken away in MLflow."""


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


def registry_state(workspace: Workspace, names: RegistryNames | None = None) -> RegistryState:
    """Return the registry's state. That of the workspace's database is cached until it changes."""
    if tracking_server() or not store_exists(workspace):
        return _ask_mlflow(workspace, names)
    with workspace.database.open("rb") as file:
        header, changed = file.read(_HEADER_BYTES).hex(), workspace.database.stat().st_mtime_ns
    stamp, cache_file = [header, changed, (names or registry_names(workspace)).prefix], workspace.home / _CACHE
    cached = Memo(cache_file).values
    if cached.get("stamp") == stamp and "losses" in cached:
        versions = [Version(**row | {"created": datetime.fromisoformat(row["created"])}) for row in cached["versions"]]
        return RegistryState(versions, {task: Loss(*loss) for task, loss in cached["losses"].items()})
    state = _ask_mlflow(workspace, names)
    with suppress(OSError):  # The workspace may be read-only.
        rows = [vars(version) | {"created": version.created.isoformat()} for version in state.versions]
        write_json(cache_file, {"stamp": stamp, "versions": rows, "losses": state.losses})
    return state


def _ask_mlflow(workspace: Workspace, names: RegistryNames | None) -> RegistryState:
    state = RegistryState([], {})
    if registry := read_registry(workspace, names):
        for task in registry.tasks():
            versions = registry.versions(task)
            state.versions.extend(versions)
            has_champion = any("champion" in version.aliases for version in versions)
            if not has_champion and (loss := registry.lost_champion(task)):
                state.losses[task] = loss
    return state


def all_versions(workspace: Workspace, names: RegistryNames | None = None) -> list[Version]:
    """Return every task's versions, newest first."""
    return registry_state(workspace, names).versions


def aliased(workspace: Workspace, alias: str) -> dict[str, Version]:
    """Return the version that has an alias, for each task that has one."""
    return {version.task: version for version in all_versions(workspace) if alias in version.aliases}


def new_challengers(workspace: Workspace) -> dict[str, str]:
    """Return the architecture of each task's best trained model, where that is not yet its challenger."""
    board = read_board(workspace.leaderboard)
    if not board:
        raise PcgflowError(f"{workspace.leaderboard} is missing; run `dvc repro` or `dvc pull` first.")
    current = {task: version.tags.get("model_digest") for task, version in aliased(workspace, "challenger").items()}
    best = {task: best_trained(rows) for task, rows in board.items()}
    return {task: name for task, name in best.items() if current.get(task) != model_digest(workspace.model(task, name))}
