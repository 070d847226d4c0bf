"""Calling DVC: `dvc repro` as a command, whose stages share the caller's lock, and all else through its API."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.events import Event, read_events
from pcgflow.workspace.locks import RUN_VARIABLE
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.yaml_text import parse_yaml, read_text

CALLER_VARIABLE = "PCGFLOW_CALLER"
"""Tells the run of the pipeline that a process works for: the ID of its flow run, or `dvc-` and DVC's identity."""
CALLING_DVC_VARIABLE = "PCGFLOW_DVC"
"""In a stage and its fork, the identity of the process of DVC."""
_DVC = [sys.executable, "-P", "-m", "dvc"]


def _environment() -> dict[str, str]:
    """Prefect's private variables would make each stage take itself for the calling flow run."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT__") and name != "DVC_ROOT"
    }
    return inherited | {"PYTHONIOENCODING": "utf-8"}


def dvc_repro(
    workspace: Workspace, variables: Mapping[str, str], on_event: Callable[[Event], None], *targets: str
) -> None:
    """Run `dvc repro`, and raise with the cause that a failed stage gave. The caller holds the workspace's lock."""
    last = {"failed": "", "output": ""}
    with subprocess.Popen(
        [*_DVC, "repro", *targets],
        cwd=workspace.root, env=_environment() | {RUN_VARIABLE: processes.myself(), **variables},
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", errors="replace",
    ) as dvc:  # fmt: skip
        try:
            for event in (event for line in dvc.stdout or () for event in read_events(line)):
                on_event(event)
                last[event.kind] = event.text
            dvc.wait()
        except BaseException:
            processes.stop_family(dvc.pid)
            raise
    if dvc.returncode:
        raise PcgflowError(last["failed"] or f"`dvc repro` ended with status {dvc.returncode}, after: {last['output']}")


def changed_stages(workspace: Workspace) -> dict[str, Any] | None:
    """Return what `dvc status` says has changed for each stage, or None if it cannot tell."""
    command = [*_DVC, "status", "--json"]
    done = subprocess.run(command, cwd=workspace.root, env=_environment(), capture_output=True)
    with suppress(ValueError):
        return None if done.returncode else dict(json.loads(done.stdout))
    return None


@contextmanager
def open_repo(workspace: Workspace, **config: Any) -> Iterator[Any]:
    """Yield DVC's `Repo`, which prints nothing meanwhile. Its errors become a `PcgflowError`."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    log = logging.getLogger("dvc")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with Repo(str(workspace.root), config=config) as repo:
            yield repo
    except DvcException as error:
        raise PcgflowError(f"DVC failed ({' '.join(str(error).split())}); mend that, and try again.") from error
    finally:
        log.setLevel(level)


def dvc_setting(workspace: Workspace, section: str, name: str) -> Any:
    """Return a value of DVC's configuration, or None."""
    from dvc.config import Config

    return Config(str(workspace.home / ".dvc"))[section].get(name)


def locked_stages(workspace: Workspace) -> dict[str, Any]:
    """Return what dvc.lock holds of each stage."""
    lock = workspace.root / "dvc.lock"
    return dict(((parse_yaml(read_text(lock), lock.name) if lock.exists() else None) or {}).get("stages", {}))


def is_pcgflow_stage(command: object) -> bool:
    """Return whether a stage with this command is one of pcgflow's, and not one that the user added."""
    return "pcgflow stage " in str(command)


def is_experiment() -> bool:
    """Return whether `dvc exp run` started this stage."""
    return "DVC_EXP_BASELINE_REV" in os.environ


def uses_git(workspace: Workspace) -> bool:
    """Return whether DVC expects a git repository, as it does unless the workspace was made without one."""
    return not dvc_setting(workspace, "core", "no_scm")
