"""Calling `dvc repro` from a flow, so that its stages share that flow's server and lock."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime import processes
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.workspace.paths import Workspace

TAG_VARIABLE = "PCGFLOW_RUN_TAG"
FAILURE = "failure.txt"
"""In the workspace's state: why the last stage failed, for the flow that called DVC."""


def dvc_repro(workspace: Workspace, tag: str, *targets: str) -> None:
    """The caller holds the workspace's lock. Raises with the cause that the failed stage left."""
    failure = workspace.state / FAILURE
    failure.unlink(missing_ok=True)
    # Prefect's private variables would make each stage take itself for the calling flow run.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT__") and name != "DVC_ROOT"
    }
    environment |= {RUN_VARIABLE: processes.myself(), TAG_VARIABLE: tag}
    terminal, tail = sys.stderr.isatty(), b""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "dvc", "repro", *targets],
        cwd=workspace.root, env=environment, stdin=subprocess.DEVNULL, bufsize=0,
        stdout=sys.stderr if terminal else subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as dvc:  # fmt: skip
        try:
            while dvc.stdout and (block := dvc.stdout.read(2**16)):
                sys.stderr.buffer.write(block)
                sys.stderr.flush()
                tail = (tail + block)[-4000:]
            dvc.wait()
        except BaseException:
            _stop(dvc.pid)
            raise
    if dvc.returncode:
        said = tail.decode(errors="replace").partition("ERROR:")[2].strip().partition("\n")[0] or "see its output"
        cause = failure.read_text() if failure.exists() else ""
        raise PcgflowError(cause or f"`dvc repro` ended with status {dvc.returncode}: {said}")


def _stop(pid: int) -> None:
    """Ctrl-C has reached the whole family already; any other end has not."""
    with suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        for ending, seconds in ((None, 1), (signal.SIGINT, 10), (signal.SIGTERM, 1)):
            for process in family if ending else ():
                with suppress(psutil.Error):
                    process.send_signal(ending)
            family = psutil.wait_procs(family, seconds)[1]
