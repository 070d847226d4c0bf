"""The warm parent: one process per `dvc repro` that imports Prefect, torch and MLflow once, and forks for each stage.

Those imports take longer than a short stage. The stage's own process lends its output to the fork and waits for its
exit status. Where there is no such process, as outside Linux, the stage does the work itself.
"""

import gc
import multiprocessing
import os
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress

from pcgflow.common import processes

STAGE = "preload"
"""`pcgflow stage` with this name is the fork server."""
_STARTED = b"+"
_STDIN, _STDOUT, _STDERR = range(3)
_PEER_CREDENTIALS = struct.Struct("3i")  # Process, user and group IDs.
_MESSAGE_BYTES = 4096
_CTRL_C_GRACE_SECONDS = 10


def _address(dvc: str) -> str:
    return f"\0pcgflow-{dvc}"  # An abstract name, which leaves no file behind.


def _same_user(connection: socket.socket) -> bool:
    if sys.platform != "linux":
        return False
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER_CREDENTIALS.size)
    _, user, _ = _PEER_CREDENTIALS.unpack(peer)
    return bool(user == os.geteuid())


def _connect(dvc: str, first_stage: str | None = None) -> socket.socket | None:
    """With `first_stage`, a missing server starts. Its standard input is its socket, where a request can wait."""
    if sys.platform != "linux":
        return None
    if first_stage:
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(_address(dvc))  # This fails if the server is there already.
            listener.listen()
            command = [sys.executable, "-P", "-m", "pcgflow", "stage", STAGE, first_stage]
            subprocess.Popen(command, stdin=listener.fileno(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    connection = socket.socket(socket.AF_UNIX)
    if connection.connect_ex(_address(dvc)) == 0 and _same_user(connection):
        return connection
    connection.close()
    return None


def delegate(dvc: str, stage: str, may_start: bool) -> int | None:
    """Have the stage with this name in DVC run in a fork, and return its exit status, or None if no fork was made."""
    connection = _connect(dvc, stage if may_start else None)
    if connection is None or sys.platform != "linux":
        return None
    with connection:
        try:
            socket.send_fds(connection, [f"{processes.myself()} {stage}".encode()], [_STDOUT, _STDERR])
            if connection.recv(len(_STARTED)) != _STARTED:
                return None
        except OSError:
            return None
        try:
            return int(connection.recv(_MESSAGE_BYTES) or 1)
        except KeyboardInterrupt:
            connection.settimeout(_CTRL_C_GRACE_SECONDS)  # Ctrl-C has reached the fork too, which is recording it.
            with suppress(OSError):
                connection.recv(_MESSAGE_BYTES)
            raise


def stop(dvc: str) -> None:
    """Stop the fork server of the process `dvc`, if it has one, and return when it has gone."""
    if connection := _connect(dvc):
        with connection, suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)


def serve(dvc: str, prepare: Callable[[str], Iterator[None]], run: Callable[[str], None]) -> None:
    """Call `run` in a fork with the name of each stage that asks. It ends with DVC, or on an empty request.

    `prepare` gets that name too. Its first step comes before the fork, and the others while the fork works.
    """
    if sys.platform != "linux":
        return
    listener = socket.socket(fileno=_STDIN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    processes.exit_with(dvc)
    while True:
        with listener.accept()[0] as connection:
            if not _same_user(connection):
                continue
            request, outputs, _, _ = socket.recv_fds(connection, _MESSAGE_BYTES, 2)
            if not request:
                os._exit(0)
            stage_process, stage = request.decode().split(" ", 1)
            steps = prepare(stage)
            next(steps)
            gc.freeze()  # A collection in the fork would copy every page that holds an object.
            connection.sendall(_STARTED)
            fork = multiprocessing.get_context("fork").Process(
                target=_in_fork, args=(run, stage, stage_process, outputs)
            )
            fork.start()
            for descriptor in outputs:
                os.close(descriptor)
            for _ in steps:
                if not fork.is_alive():
                    break
            fork.join()
            status = fork.exitcode or 0
            with suppress(OSError):  # A shell reports a signal as 128 plus its number.
                connection.sendall(str(128 - status if status < 0 else status).encode())


def _in_fork(run: Callable[[str], None], stage: str, stage_process: str, outputs: list[int]) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for descriptor, target in zip(
        [os.open(os.devnull, os.O_RDONLY), *outputs], (_STDIN, _STDOUT, _STDERR), strict=True
    ):
        os.dup2(descriptor, target)
    processes.exit_with(stage_process)
    try:
        run(stage)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
