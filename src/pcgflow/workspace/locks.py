"""One run at a time in a workspace, whoever starts it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.workspace.paths import Workspace

RUN_VARIABLE = "PCGFLOW_RUN"
"""Set for the stages of `pcgflow run`, to the identity of the process that holds the lock for them."""
_DVC_CLAIM = "dvc.claim"


def _busy(workspace: Workspace, who: str) -> PcgflowError:
    return PcgflowError(f"Another run ({who}) is working in {workspace.home}; wait for it to finish, or stop it.")


@contextmanager
def exclusive(workspace: Workspace) -> Iterator[None]:
    """Hold the workspace, or raise if another run holds it.

    The system frees the lock when its process dies, so it is never stale.
    """
    lock = FileLock(workspace.state / "run.lock")
    claim = workspace.state / _DVC_CLAIM
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise _busy(workspace, "pcgflow") from None
    try:
        claimant = claim.read_text(encoding="utf-8") if claim.exists() else ""
        process = processes.find(claimant)
        if process and claimant != processes.calling_dvc():
            raise _busy(workspace, f"dvc, process {process.pid}")
        yield
    finally:
        lock.release()


def claim_for_dvc(workspace: Workspace) -> None:
    """Claim the workspace for the bare `dvc repro` that started this stage, if one did.

    Such a run has no process of ours to hold the lock, so its first stage leaves its name instead.

    Experiments in temporary folders have data of their own, and may run side by side.
    """
    if RUN_VARIABLE in os.environ or workspace.root != workspace.home:
        return
    if dvc := processes.calling_dvc():
        with exclusive(workspace):
            write_text(workspace.state / _DVC_CLAIM, dvc)


@contextmanager
def alone_in(folder: Path, command: str) -> Iterator[None]:
    """Hold the folder of a command that goes on without the workspace's lock, or raise if it is held."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise PcgflowError(f"`pcgflow {command}` is running in this workspace already; wait for that run.") from None
    try:
        yield
    finally:
        lock.release()
