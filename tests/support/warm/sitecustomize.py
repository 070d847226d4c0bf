"""Each Python that the tests start imports this first. It hands a command of pcgflow to `server.py`, if it may."""

import atexit
import gc
import os
import sys
import zlib
from pathlib import Path

FOLDER_VARIABLE = "PCGFLOW_TEST_WARM"
READ_ON_IMPORT = ("HOME", "LANG", "LC_", "TMPDIR", "OMP_", "MKL_", "OPENBLAS_", "NUMBA_", "CUDA_", "PYTHONHASHSEED")


def address():
    """A server suits only the environment that it runs in, and the variables that its libraries have read."""
    variables = sorted(item for item in os.environ.items() if item[0].startswith(READ_ON_IMPORT))
    return f"{os.environ[FOLDER_VARIABLE]}/{zlib.crc32(ascii([sys.prefix, variables]).encode())}"


def pcgflow_arguments():
    """Those of a user's command or of the warm parent. A stage must stay the child of DVC, and imports little."""
    words = sys.orig_argv[1:]
    if words[:5] == ["-P", "-m", "pcgflow", "stage", "preload"]:
        return words[2:]
    is_command = words and Path(words[0]).name == "pcgflow" and words[1:2] != ["stage"]
    return words if is_command else None


def hand_over(arguments):
    """End as the fork that runs the command ends."""
    import marshal
    import socket

    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address())
        socket.send_fds(connection, [b"+"], [0, 1, 2])
        connection.sendall(marshal.dumps([arguments, str(Path.cwd()), dict(os.environ)]))
        os.closerange(0, 3)
        os.chdir("/")
        status = int(connection.recv(16) or 1)
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status)


# As in pcgflow's own commands: DVC, MLflow, Prefect and Dask would spend a third of their start on collections.
gc.set_threshold(100_000)
atexit.register(gc.freeze)
if FOLDER_VARIABLE in os.environ and (found := pcgflow_arguments()) and Path(address()).exists():
    hand_over(found)
