"""`trace`: from a model back to its data."""

import os
from pathlib import Path
from typing import Any

from pcgflow.common.outputs import check_outputs, is_empty_folder, starts_with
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
    outputs = [Path(path) for path in (recordings, restore) if path is not None]
    check_outputs(outputs, may_replace=lambda path: is_empty_folder(path) or starts_with(_HEADER)(path))
    with tool_environment():
        traced = trace_model(task, model)
        if recordings is not None:
            _write_recordings(traced, Path(recordings))
        if restore is not None:
            from pcgflow.workspace.restoring import restore_workspace

            restore_workspace(Workspace.find(), restorable_commit(traced), Path(restore))
    return traced


def _write_recordings(traced: dict[str, Any], file: Path) -> None:
    from pcgflow.common.csv_files import write_csv
    from pcgflow.models.params import Plan
    from pcgflow.upkeep.recordings_used import recordings_used

    commit = restorable_commit(traced)
    write_csv(file, recordings_used(Workspace.find(), commit, Plan.model_validate(traced["parameters"])))
