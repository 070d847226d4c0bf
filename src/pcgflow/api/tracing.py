"""`trace`: from a model back to its data."""

import os
from pathlib import Path
from typing import Any

from pcgflow.common.outputs import check_outputs, starts_with
from pcgflow.registry.loading import ModelName
from pcgflow.upkeep.tracing import restorable_commit, trace_model
from pcgflow.workspace.environment import tool_environment
from pcgflow.workspace.paths import Workspace

_HEADER = b"path,patient,label,role,"


def trace(
    model: ModelName | None = None,
    *,
    task: str | None = None,
    recordings: str | os.PathLike[str] | None = None,
    restore: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Return where a model came from: its `commit`, `parameters`, `code`, `data`, `metrics` and `decisions`.

    `model` is as in `predict`, or a digest. The entry `missing` says what is unknown or gone, and why.
    `recordings` names a new CSV for all that the version used, and `restore` a new folder for its workspace.
    Both raise `PcgflowError` if anything is missing.
    """
    if recordings is not None or restore is not None:
        _check_outputs(recordings, restore)
    with tool_environment():
        traced = trace_model(task, model)
        if recordings is not None:
            _write_recordings(traced, Path(recordings))
        if restore is not None or (traced["commit"] and not traced["missing"] and Workspace.nearest()):
            # The light install, which can trace a model's folder, lacks what these import.
            from pcgflow.workspace.restoring import restore_workspace, why_not_restorable

            workspace = Workspace.find()
            traced["missing"] += filter(None, [why_not_restorable(workspace, restorable_commit(traced))])
            if restore is not None:
                restore_workspace(workspace, restorable_commit(traced), Path(restore))
    return traced


def _check_outputs(recordings: str | os.PathLike[str] | None, restore: str | os.PathLike[str] | None) -> None:
    """A copy of the recordings in a folder that a run reads would be imported or cached with them."""
    from pcgflow.workspace.params import load_params
    from pcgflow.workspace.restoring import may_restore_into

    workspace = Workspace.find()
    read = [own.folder(workspace.home) for own in load_params(workspace.params).corpora.folders.values()]
    read += [workspace.root / "data" / name for name in ("raw", "features", "models", "scores")]
    check_outputs(
        [Path(path) for path in (recordings, restore) if path is not None],
        read,
        lambda path: may_restore_into(path) if restore and path == Path(restore) else starts_with(_HEADER)(path),
    )


def _write_recordings(traced: dict[str, Any], file: Path) -> None:
    from pcgflow.common.csv_files import write_csv
    from pcgflow.models.params import Plan
    from pcgflow.upkeep.recordings_used import recordings_used

    commit = restorable_commit(traced)
    write_csv(file, recordings_used(Workspace.find(), commit, Plan.model_validate(traced["parameters"])))
