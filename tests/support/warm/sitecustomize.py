"""Each Python that the tests start imports this first. It hands a command of pcgflow to `server.py`, if it may."""

import atexit
import gc
import os
import sys
import zlib
from pathlib import Path

FOLDER_VARIABLE = "PCGFLOW_TEST_WARM"
READ_ON_IMPORT = ("HOME", "LANG", "LC_", "TMPDIR", "OMP_", "MKL_", "OPENBLAS_", "NUMBA_", "CUDA_", "PYTHONHASHSEED")


def address(libraries):
    """A server suits whoever uses its folder of libraries, with the variables that they have read."""
    variables = sorted(item for item in os.environ.items() if item[0].startswith(READ_ON_IMPORT))
    return Path(os.environ[FOLDER_VARIABLE], str(zlib.crc32(ascii([libraries, variables]).encode())))


def pcgflow_arguments():
    """Those of a user's command or of the warm parent. A stage must stay the child of DVC, and imports little."""
    words = sys.orig_argv[1:]
    # A release's warm parent has no last word, and looks for DVC among its ancestors.
    if words[:-1] == ["-P", "-m", "pcgflow", "stage", "preload"]:
        return words[2:]
    is_command = words and Path(words[0]).name == "pcgflow" and words[1:2] != ["stage"]
    return words if is_command else None


def hand_over(arguments, server):
    """End as the fork that runs the command ends."""
    import marshal
    import socket

    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(server))
        socket.send_fds(connection, [b"+"], [0, 1, 2])
        python = {name: getattr(sys, name) for name in ("executable", "prefix", "exec_prefix", "path")}
        connection.sendall(marshal.dumps([python | {"argv": arguments}, str(Path.cwd()), dict(os.environ)]))
        os.closerange(0, 3)
        os.chdir("/")
        status = int(connection.recv(16) or 1)
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status)


# As in pcgflow's own commands: DVC, MLflow, Prefect and Dask would spend a third of their start on collections.
gc.set_threshold(100_000)
atexit.register(gc.freeze)
if os.environ.get(FOLDER_VARIABLE) and (found := pcgflow_arguments()):
    for server in filter(Path.exists, map(address, sys.path)):
        hand_over(found, server)
