"""Freeing the disk. Each step deletes only what nothing refers to, so stopping at any moment loses nothing."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout

from pcgflow.common.errors import explain
from pcgflow.common.files import bytes_in, remove
from pcgflow.common.text import size
from pcgflow.upkeep.cache_cleaning import collect_garbage, is_experimenting, why_left_alone
from pcgflow.upkeep.console import LOGS
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import file_at, recorded_commits, release_commits
from pcgflow.workspace.stage_outputs import keep_lock

_WITH_SHARDS = ("cross-validate", "reproduce")
FAILED = "failed: "


def clean(
    workspace: Workspace,
    params: Params,
    delete_flow_runs: Callable[[Workspace, datetime, bool], int | None],
    dry_run: bool = False,
) -> Iterator[str]:
    """Delete what `params.retention` does not keep, and yield a line for each part. The caller holds the workspace.

    A part that fails says so after `FAILED`, and the others go on.
    """
    before = datetime.now(UTC) - timedelta(days=params.retention.days)
    verb = "would remove" if dry_run else "removed"

    def cache() -> str:
        reason = why_left_alone(workspace, _own_folders(workspace, params))
        return f"left alone, as {reason}" if reason else f"{verb} {size(collect_garbage(workspace, dry_run))}"

    def leftovers() -> str:
        return f"{verb} {size(_leftovers(workspace, params, before, dry_run))}"

    def mlflow() -> str | None:
        has_store = tracking_server() or workspace.database.exists()
        return f"{verb} {_mlflow(workspace, before, params.retention.versions, dry_run)}" if has_store else None

    def prefect() -> str | None:
        count = delete_flow_runs(workspace, before, dry_run)
        return None if count is None else f"{verb} {count} flow runs, with their logs"

    parts = {"MLflow": mlflow, "DVC's cache": cache, "Shards, checkpoints and logs": leftovers, "Prefect": prefect}
    for name, part in parts.items():
        try:
            text = part()
        except Exception as error:  # Each library has errors of its own, above all on a full disk.
            text = FAILED + explain(error)
        if text:
            yield f"{name}: {text}"


def _own_folders(workspace: Workspace, params: Params) -> list[Path]:
    return [own.folder(workspace.home).resolve() for own in params.corpora.folders.values()]


def _leftovers(workspace: Workspace, params: Params, before: datetime, dry_run: bool) -> int:
    """Returns the bytes. The pipeline's own old shards are in DVC's cache, and a protocol's results stay."""
    state, own = workspace.state, _own_folders(workspace, params)

    def delete_old(paths: list[Path]) -> int:
        old = [path for path in paths if _last_change(path) < before]
        old = [path for path in old if not any(folder.is_relative_to(path.resolve()) for folder in own)]
        freed = bytes_in(*old)
        for path in [] if dry_run else old:
            remove(path)
        return freed

    newest_log_left_out = sorted(state.glob(f"{LOGS}/*.log"))[:-1]
    checkpoints = [] if is_experimenting(workspace) else state.glob("checkpoints/*")
    freed = delete_old([*checkpoints, *state.glob("predictions/*/*"), *state.glob("features"), *newest_log_left_out])
    for folder in (folder for name in _WITH_SHARDS for folder in state.glob(f"{name}/*/")):
        with suppress(Timeout), FileLock(folder / "lock", timeout=0):  # These run without the workspace's lock.
            freed += delete_old([*folder.glob("features"), *folder.glob("*.checkpoint*")])
    return freed


def _last_change(path: Path) -> datetime:
    return datetime.fromtimestamp(max(part.lstat().st_mtime for part in (path, *path.rglob("*"))), UTC)


def _mlflow(workspace: Workspace, before: datetime, newest: int, dry_run: bool) -> str:
    from pcgflow.registry.decisions import catch_up
    from pcgflow.registry.pruning import delete_expired, find_expired
    from pcgflow.registry.versions import Registry
    from pcgflow.registry.withdrawals import barred_with_weights, delete_barred_weights

    registry = Registry(workspace)
    with registry.lock:
        for task in [] if dry_run else registry.tasks():
            catch_up(registry, task)  # A champion that was replaced by hand is the one to roll back to.
        barred = barred_with_weights(registry)  # An earlier release's `forget` left them.
        if barred and not dry_run:
            delete_barred_weights(registry)
        expired = find_expired(workspace, registry, before, newest)
        artifacts = size(bytes_in(*expired.folders))
        versions = registry.all_versions()
        gone = {(version.task, version.number) for version in expired.versions}
        staying = {version.commit for version in versions if (version.task, version.number) not in gone}
        # The commits go first, since nothing names them once their versions are deleted.
        commits = set(filter(None, {version.commit for version in expired.versions} - staying))
        if commits and not dry_run:
            for commit in commits & recorded_commits(workspace):  # `forget` must still find their data on a remote.
                keep_lock(workspace, file_at(workspace, commit, "dvc.lock"))
            release_commits(workspace, commits)
        kept_because = None if dry_run else delete_expired(registry, expired)
    counts = f"{len(expired.versions)} versions and {len(expired.runs)} runs"
    counts += f", and the weights of {len(barred)} barred versions" if barred else ""
    return f"{counts}; their artifacts stay, as {kept_because}" if kept_because else f"{counts}, {artifacts}"
