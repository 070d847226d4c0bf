"""Doing a Dask worker's job in a process of its own. Run as a module, this file is that process.

A training seeds torch for its whole process, sets its threads, and keeps the memory that it has used. So it must not
share one with a worker's other jobs.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError, explain
from pcgflow.workspace.environment import log_to_stderr


def run_apart(work: Callable[[], None]) -> None:
    """Call `work`, which can be pickled, in a new process that ends with this one."""
    with tempfile.TemporaryDirectory() as scratch:
        failure = Path(scratch, "failure.txt")
        command = [sys.executable, "-P", "-m", __name__, processes.myself(), str(failure)]
        status = subprocess.run(command, input=pickle.dumps(work)).returncode
        if failure.exists():
            raise PcgflowError(failure.read_text(encoding="utf-8"))
    if status:
        raise PcgflowError(f"Its process ended with status {status}, perhaps for lack of memory; run again to go on.")


def _main(parent: str, failure: Path) -> None:
    processes.exit_with(parent)
    log_to_stderr()
    try:
        pickle.loads(sys.stdin.buffer.read())()
    except Exception as error:
        failure.write_text(explain(error), encoding="utf-8")
        raise


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]))
