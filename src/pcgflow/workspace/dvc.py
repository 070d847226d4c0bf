"""Calling DVC: `dvc repro` as a command, whose stages share the caller's lock, and all else through its API."""

import json
import logging
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.service_faults import DAMAGED_LOCK, dvc_fault
from pcgflow.workspace.dvc_files import check_merged, check_outputs_in_git, why_ignored
from pcgflow.workspace.events import Event, read_events
from pcgflow.workspace.locks import RUN_VARIABLE
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.yaml_text import parse_yaml, read_text

CALLER_VARIABLE = "PCGFLOW_CALLER"
"""Tells the run of the pipeline that a process works for: the ID of its flow run, or `dvc-` and DVC's identity."""
_DVC = [sys.executable, "-P", "-m", "dvc"]
_LAST_LINES = 20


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
    failure, output = "", deque[str](maxlen=_LAST_LINES)
    with subprocess.Popen(
        [*_DVC, "repro", *targets],
        cwd=workspace.root, env=_environment() | {RUN_VARIABLE: processes.myself(), **variables},
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", errors="replace",
    ) as dvc:  # fmt: skip
        try:
            for event in (event for line in dvc.stdout or () for event in read_events(line)):
                on_event(event)
                if event.kind == "failed":
                    failure = event.text
                elif event.kind == "output":
                    output.append(event.text)
            dvc.wait()
        except BaseException:
            processes.stop_family(dvc.pid)
            raise
    if dvc.returncode:
        raise PcgflowError(failure or _why_failed(workspace, "repro", dvc.returncode, "\n".join(output)))


def changed_stages(workspace: Workspace) -> dict[str, Any]:
    """Return what `dvc status` says has changed for each stage."""
    done = subprocess.run(
        [*_DVC, "status", "--json"],
        cwd=workspace.root, env=_environment(), capture_output=True, encoding="utf-8", errors="replace",
    )  # fmt: skip
    if done.returncode:
        raise PcgflowError(_why_failed(workspace, "status", done.returncode, done.stderr))
    return dict(json.loads(done.stdout))


def _why_failed(workspace: Workspace, command: str, status: int, output: str) -> str:
    """Return the sentence for a command of DVC's that failed: that of `check_dvc`, or else one from its last words."""
    try:
        check_dvc(workspace)
    except Exception as error:  # DVC's libraries have errors of their own.
        return explain(error)
    _, has_error, error_text = output.rpartition("ERROR: ")
    words = " ".join((error_text if has_error else output.strip().rpartition("\n")[2]).split())
    return dvc_fault(words) or f"`dvc {command}` ended with status {status}, after: {words}"


def check_dvc_files(workspace: Workspace) -> None:
    """Raise `PcgflowError` if a merge or an ignore file keeps DVC from reading the pipeline. It takes no time."""
    check_merged(workspace.root)
    if (fault := why_ignored(workspace.root)) and uses_git(workspace):
        raise PcgflowError(fault)


def check_dvc(workspace: Workspace) -> None:
    """Raise `PcgflowError` unless DVC can read the pipeline, and keep its outputs. It takes none of DVC's locks."""
    check_dvc_files(workspace)
    with open_repo(workspace) as repo:
        repo.index.check_graph()
        outputs = [Path(output.fspath) for output in repo.index.outs if output.is_in_repo and output.use_scm_ignore]
    if uses_git(workspace):
        check_outputs_in_git(workspace.root, outputs)


def check_remote(workspace: Workspace) -> str | None:
    """Return that DVC's default remote answers, if there is one, or raise `PcgflowError`."""
    name = dvc_setting(workspace, "core", "remote")
    if not name:
        return None
    with open_repo(workspace) as repo:
        try:
            remote = repo.cloud.get_remote(name)
            is_there = remote.fs.exists(remote.path)
        except Exception as error:  # Each kind of remote has errors of its own.
            raise PcgflowError(f"DVC's remote {name} cannot be used. {explain(error)}") from error
    return f"the remote {name} " + ("answers" if is_there else "has nothing yet, or is not mounted")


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
        check_dvc_files(workspace)
        raise PcgflowError(explain(error)) from error
    finally:
        log.setLevel(level)


def dvc_setting(workspace: Workspace, section: str, name: str) -> Any:
    """Return a value of DVC's configuration, or None."""
    from dvc.config import Config

    return Config(str(workspace.home / ".dvc"))[section].get(name)


def locked_stages(workspace: Workspace) -> dict[str, Any]:
    """Return what dvc.lock holds of each stage."""
    lock = workspace.root / "dvc.lock"
    try:
        return dict(((parse_yaml(read_text(lock), lock.name) if lock.exists() else None) or {}).get("stages", {}))
    except (PcgflowError, AttributeError, TypeError, ValueError):
        check_merged(workspace.root)
        raise PcgflowError(DAMAGED_LOCK) from None


def is_pcgflow_stage(command: object) -> bool:
    """Return whether a stage with this command is one of pcgflow's, and not one that the user added."""
    return "pcgflow stage " in str(command)


def is_experiment() -> bool:
    """Return whether `dvc exp run` started this stage."""
    return "DVC_EXP_BASELINE_REV" in os.environ


def uses_git(workspace: Workspace) -> bool:
    """Return whether DVC expects a git repository, as it does unless the workspace was made without one."""
    return not dvc_setting(workspace, "core", "no_scm")
