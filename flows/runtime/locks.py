"""One run at a time in a workspace, whoever starts it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.flows.runtime import processes
from pcgflow.flows.workspace.paths import Workspace

RUN_VARIABLE = "PCGFLOW_RUN"
"""Set for the stages of `pcgflow run`, to the identity of the process that holds the lock for them."""


def _busy(workspace: Workspace, who: str) -> PcgflowError:
    return PcgflowError(f"Another run ({who}) is working in {workspace.home}; wait for it to finish, or stop it.")


@contextmanager
def exclusive(workspace: Workspace) -> Iterator[None]:
    """Hold the workspace. The system frees the lock when its process dies, so it is never stale."""
    lock, claim = FileLock(workspace.state / "run.lock"), workspace.state / "dvc.claim"
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise _busy(workspace, "pcgflow") from None
    try:
        claimant = claim.read_text() if claim.exists() else ""
        if (process := processes.find(claimant)) and claimant != processes.calling_dvc():
            raise _busy(workspace, f"dvc, process {process.pid}")
        yield
    finally:
        lock.release()


def claim_for_dvc(workspace: Workspace) -> None:
    """A bare `dvc repro` has no process of ours to hold the lock, so its first stage leaves its name instead.

    Experiments in temporary folders have data of their own, and may run side by side.
    """
    if RUN_VARIABLE not in os.environ and workspace.root == workspace.home and (dvc := processes.calling_dvc()):
        with exclusive(workspace):
            write_text(workspace.state / "dvc.claim", dvc)
