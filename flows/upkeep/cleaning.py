"""Freeing the disk. Each step deletes only what nothing refers to, so stopping at any moment loses nothing."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import bytes_in, remove
from pcgflow.common.text import size
from pcgflow.flows.runtime.dvc import call_dvc, dvc_error, uses_git
from pcgflow.flows.runtime.prefect_server import embedded_database, is_reachable, prefect_api
from pcgflow.flows.upkeep.console import LOGS
from pcgflow.flows.workspace.dvc_cache import cache_folder, why_shared
from pcgflow.flows.workspace.environment import tracking_server
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

_WITH_SHARDS = ("cross-validate", "reproduce")


def clean(workspace: Workspace, params: Params, dry_run: bool = False) -> Iterator[str]:
    """Delete what `params.retention` does not keep, and yield a line for each part. The caller holds the workspace."""
    before = datetime.now(UTC) - timedelta(days=params.retention.days)
    verb = "would remove" if dry_run else "removed"
    yield f"DVC's cache: {_dvc_cache(workspace, params, verb, dry_run)}"
    yield f"Shards, checkpoints and logs: {verb} {size(_leftovers(workspace, params, before, dry_run))}"
    if tracking_server() or workspace.database.exists():
        yield f"MLflow: {verb} {_mlflow(workspace, before, params.retention.versions, dry_run)}"
    if is_reachable(workspace) or embedded_database(workspace):
        with prefect_api(workspace):
            from pcgflow.flows.runtime.prefect_runs import delete_runs

            yield f"Prefect: {verb} {delete_runs(workspace, before, dry_run)} flow runs, with their logs"


def _own_folder(workspace: Workspace, params: Params) -> Path:
    return params.corpora.own.folder(workspace.home).resolve()


def _dvc_cache(workspace: Workspace, params: Params, verb: str, dry_run: bool) -> str:
    if reason := why_shared(workspace):
        return f"left alone, as {reason}"
    cache = cache_folder(workspace)
    if any(
        file.resolve().is_relative_to(cache) for file in _own_folder(workspace, params).rglob("*") if file.is_symlink()
    ):
        return "left alone, as own recordings are links into it"
    arguments = ["gc", "--workspace", "--force"]
    if uses_git(workspace):
        arguments += ["--all-commits", "--all-tags", "--all-branches", "--all-experiments"]
    used = bytes_in(cache)
    done = call_dvc(workspace, *arguments, *(["--dry"] if dry_run else []))
    if done.returncode:
        raise PcgflowError(f"`dvc gc` failed ({dvc_error(done.stderr)}); mend that, and clean again.")
    if dry_run:
        return f"{verb} {size(bytes_in(*map(Path, re.findall(r'^Removing (.+)$', done.stdout, re.MULTILINE))))}"
    return f"{verb} {size(used - bytes_in(cache))}"


def _leftovers(workspace: Workspace, params: Params, before: datetime, dry_run: bool) -> int:
    """Returns the bytes. The pipeline's own old shards are in DVC's cache, and a protocol's results stay."""
    state, own = workspace.state, _own_folder(workspace, params)

    def delete_old(paths: list[Path]) -> int:
        old = [path for path in paths if _last_change(path) < before and not own.is_relative_to(path.resolve())]
        freed = bytes_in(*old)
        for path in [] if dry_run else old:
            remove(path)
        return freed

    newest_log_left_out = sorted(state.glob(f"{LOGS}/*.log"))[:-1]
    freed = delete_old([*state.glob("checkpoints/*"), *state.glob("features"), *newest_log_left_out])
    for folder in (folder for name in _WITH_SHARDS for folder in state.glob(f"{name}/*/")):
        with suppress(Timeout), FileLock(folder / "lock", timeout=0):  # These run without the workspace's lock.
            freed += delete_old([*folder.glob("features"), *folder.glob("*.checkpoint*")])
    return freed


def _last_change(path: Path) -> datetime:
    return datetime.fromtimestamp(max(part.lstat().st_mtime for part in (path, *path.rglob("*"))), UTC)


def _mlflow(workspace: Workspace, before: datetime, newest: int, dry_run: bool) -> str:
    from pcgflow.flows.registry.decisions import follow_moves_by_hand
    from pcgflow.flows.registry.pruning import delete_expired, find_expired
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(workspace)
    with registry.lock:
        for task in [] if dry_run else registry.tasks():
            follow_moves_by_hand(registry, task)  # A champion that was replaced by hand is the one to roll back to.
        expired = find_expired(workspace, registry, before, newest)
        artifacts = size(bytes_in(*expired.folders))
        kept_because = None if dry_run else delete_expired(registry, expired)
    counts = f"{len(expired.versions)} versions and {len(expired.runs)} runs"
    return f"{counts}; their artifacts stay, as {kept_because}" if kept_because else f"{counts}, {artifacts}"
