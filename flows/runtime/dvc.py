"""Calling `dvc repro` from a flow, so that its stages share that flow's server and lock."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress

import psutil

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime import processes
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.workspace.paths import Workspace

TAG_VARIABLE = "PCGFLOW_RUN_TAG"
FAILURE = "failure.txt"
"""In the workspace's state: why the last stage failed, for the flow that called DVC."""

_READ_BYTES = 2**16
_TAIL_BYTES = 4000
_CTRL_C_GRACE_SECONDS = 1
_SIGINT_GRACE_SECONDS = 10
_SIGTERM_GRACE_SECONDS = 1


def dvc_repro(workspace: Workspace, tag: str, *targets: str) -> None:
    """Run `dvc repro`, and raise with the cause that a failed stage left. The caller holds the workspace's lock."""
    failure = workspace.state / FAILURE
    failure.unlink(missing_ok=True)
    # Prefect's private variables would make each stage take itself for the calling flow run.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT__") and name != "DVC_ROOT"
    }
    environment |= {RUN_VARIABLE: processes.myself(), TAG_VARIABLE: tag}
    output = sys.stderr if sys.stderr.isatty() else subprocess.PIPE
    tail = b""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "dvc", "repro", *targets],
        cwd=workspace.root, env=environment, stdin=subprocess.DEVNULL, bufsize=0,
        stdout=output, stderr=subprocess.STDOUT,
    ) as dvc:  # fmt: skip
        try:
            while dvc.stdout and (block := dvc.stdout.read(_READ_BYTES)):
                sys.stderr.buffer.write(block)
                sys.stderr.flush()
                tail = (tail + block)[-_TAIL_BYTES:]
            dvc.wait()
        except BaseException:
            _stop(dvc.pid)
            raise
    if dvc.returncode:
        dvc_error = _first_error_line(tail) or "see its output"
        cause = failure.read_text() if failure.exists() else ""
        raise PcgflowError(cause or f"`dvc repro` ended with status {dvc.returncode}: {dvc_error}")


def is_up_to_date(workspace: Workspace, always_run: Collection[str]) -> bool:
    """Return whether `dvc repro` would run only the stages `always_run`, and those on unchanged inputs."""
    command = [sys.executable, "-P", "-m", "dvc", "status", "--json"]
    environment = {name: value for name, value in os.environ.items() if name != "DVC_ROOT"}
    done = subprocess.run(command, cwd=workspace.root, env=environment, capture_output=True, stdin=subprocess.DEVNULL)
    with suppress(ValueError):
        return not done.returncode and json.loads(done.stdout) == {name: ["always changed"] for name in always_run}
    return False


def _first_error_line(output: bytes) -> str:
    _, _, message = output.decode(errors="replace").partition("ERROR:")
    return message.strip().partition("\n")[0]


def _stop(pid: int) -> None:
    """End a process and its descendants. Ctrl-C has reached them all already; any other end has not."""
    with suppress(psutil.Error):
        alive = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        _, alive = psutil.wait_procs(alive, _CTRL_C_GRACE_SECONDS)
        for stop_signal, seconds in ((signal.SIGINT, _SIGINT_GRACE_SECONDS), (signal.SIGTERM, _SIGTERM_GRACE_SECONDS)):
            for process in alive:
                with suppress(psutil.Error):
                    process.send_signal(stop_signal)
            _, alive = psutil.wait_procs(alive, seconds)
