"""One process per `dvc repro` that imports Prefect, torch and MLflow once, and forks for each stage.

Those imports take longer than a short stage. The stage's own process lends its output to the fork and waits for its
exit status. Where there is no such process, as outside Linux, the stage does the work itself.
"""

import os
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

from pcgflow.common import processes

STAGE = "preload"
"""`pcgflow stage` with this name is the fork server."""
_STARTED = b"+"
_STDIN = 0
_STDOUT = 1
_STDERR = 2
_LENT_OUTPUTS = (_STDOUT, _STDERR)
_PEER_CREDENTIALS = struct.Struct("3i")  # Process, user and group IDs.
_REQUEST_BYTES = 4096
_STATUS_BYTES = 8
_POLL_SECONDS = 0.1
_CTRL_C_GRACE_SECONDS = 10


def _address(dvc: str) -> str:
    return f"\0pcgflow-{dvc}"  # An abstract name, which leaves no file behind.


def _same_user(connection: socket.socket) -> bool:
    if sys.platform != "linux":
        return False
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER_CREDENTIALS.size)
    _, user, _ = _PEER_CREDENTIALS.unpack(peer)
    return bool(user == os.geteuid())


def _connect(dvc: str) -> socket.socket | None:
    if sys.platform != "linux":
        return None
    connection = socket.socket(socket.AF_UNIX)
    if connection.connect_ex(_address(dvc)) == 0 and _same_user(connection):
        return connection
    connection.close()
    return None


def _start(dvc: str) -> socket.socket | None:
    """Start the fork server, and connect to it.

    It gets its listening socket as standard input, so a request can wait there during the imports.
    """
    if sys.platform != "linux":
        return None
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(_address(dvc))
        listener.listen()
        command = [sys.executable, "-P", "-m", "pcgflow", "stage", STAGE]
        subprocess.Popen(command, stdin=listener.fileno(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return _connect(dvc)


def delegate(dvc: str, stage: str, may_start: bool) -> int | None:
    """Have the stage with this name in DVC run in a fork, and return its exit status, or None if no fork was made."""
    if sys.platform != "linux":
        return None
    connection = _connect(dvc) or (_start(dvc) if may_start else None)
    if connection is None:
        return None
    with connection:
        try:
            request = f"{processes.myself()} {stage}".encode()
            socket.send_fds(connection, [request], _LENT_OUTPUTS)
            if connection.recv(len(_STARTED)) != _STARTED:
                return None
        except OSError:
            return None
        try:
            status = connection.recv(_STATUS_BYTES)
            return int(status) if status else 1
        except KeyboardInterrupt:
            connection.settimeout(_CTRL_C_GRACE_SECONDS)  # Ctrl-C has reached the fork too, which is recording it.
            with suppress(OSError):
                connection.recv(_STATUS_BYTES)
            raise


def stop(dvc: str) -> None:
    """Stop the fork server of the process `dvc`, if it has one, and return when it has gone."""
    if connection := _connect(dvc):
        with connection, suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)


def _wait_for_status(pid: int) -> int:
    """Return a child's exit status as a shell reports it: 128 plus the number of the signal, if one ended it."""
    _, wait_status = os.waitpid(pid, 0)
    exit_code = os.waitstatus_to_exitcode(wait_status)
    return 128 - exit_code if exit_code < 0 else exit_code


def await_request(dvc: str, prepare: Callable[[str], None]) -> tuple[str, str]:
    """Fork for each request, and return only in the fork: the identity of the stage's process, and the stage's name.

    `prepare` gets that name before each fork. The parent ends with DVC, on an empty request, and after a
    failure, which takes the Prefect server with it.
    """
    if sys.platform != "linux":
        raise OSError("the fork server runs on Linux only")
    listener = socket.socket(fileno=_STDIN)
    listener.settimeout(_POLL_SECONDS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while processes.find(dvc):
        try:
            connection, _ = listener.accept()
        except TimeoutError:
            continue
        if not _same_user(connection):
            connection.close()
            continue
        request, outputs, _, _ = socket.recv_fds(connection, _REQUEST_BYTES, len(_LENT_OUTPUTS))
        if not request:
            break
        stage_process, stage = request.decode().split(" ", 1)
        prepare(stage)
        child_pid = os.fork()
        if child_pid == 0:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            connection.sendall(_STARTED)
            connection.close()
            listener.detach()
            os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
            for descriptor, target in zip(outputs, _LENT_OUTPUTS, strict=False):
                os.dup2(descriptor, target)
            return stage_process, stage
        for descriptor in outputs:
            os.close(descriptor)
        status = _wait_for_status(child_pid)
        with suppress(OSError):
            connection.sendall(str(status).encode())
        if status:
            break
        connection.close()
    os._exit(0)
