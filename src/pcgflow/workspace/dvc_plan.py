"""Which stages the calling `dvc` is going to run. This is the one place that looks at what DVC was asked."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any

from pcgflow.common import processes
from pcgflow.workspace.dvc import open_repo
from pcgflow.workspace.paths import Workspace


def stages_to_run(workspace: Workspace, names: Collection[str]) -> list[str]:
    """Return those of the named stages that DVC is going to run, and not to skip or restore. Outside DVC, none."""
    dvc = processes.find(processes.calling_dvc() or "")
    command = dvc.cmdline() if dvc else []
    kinds = tuple(f"{name.partition('@')[0]}@" for name in names)
    targets = [target for word in command if (target := word.rpartition(":")[2]).startswith(kinds)]
    asked = [name for name in names if dvc and (name in targets or not targets)]
    if not asked or {"-f", "--force"} & set(command):
        return asked
    with open_repo(workspace) as repo, repo.lock:
        stages = [stage for stage in repo.index.stages if getattr(stage, "name", None) in asked]
        return [stage.name for stage in stages if _will_run(stage, "--no-run-cache" not in command)]


def _will_run(stage: Any, uses_run_cache: bool) -> bool:
    from dvc.stage.cache import RunCacheNotFoundError

    for dependency in stage.params:  # DVC would parse params.yaml seven times for each stage.
        dependency.read_params = cache(dependency.read_params)
    if not stage.changed():
        return False
    stage.save_deps()  # In memory. The run cache is asked by today's dependencies, and not by the last outputs.
    for output in stage.outs:
        output.clear()
    with suppress(RunCacheNotFoundError):
        stage.repo.stage_cache.restore(stage, run_cache=uses_run_cache, dry=True)
        return False
    return True
