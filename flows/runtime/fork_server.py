"""One process per `dvc repro` that imports torch, MLflow and Prefect once, and forks for each training stage.

Those imports take longer than a short training. The stage's own process lends its output to the fork and waits
for its exit status. Where there is no such process, as outside Linux, the stage trains by itself.
"""

import os
import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress

from pcgflow.flows.runtime import processes

STAGE = "preload"
_STARTED = b"+"


def _address(dvc: str) -> str:
    return f"\0pcgflow-{dvc}"  # An abstract name, which leaves no file behind.


def _same_user(connection: socket.socket) -> bool:
    _, user, _ = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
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
    """The process gets its listening socket as standard input, so a request can wait there during the imports."""
    if sys.platform != "linux":
        return None
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(_address(dvc))
        listener.listen()
        command = [sys.executable, "-P", "-m", "pcgflow", "stage", STAGE]
        subprocess.Popen(command, stdin=listener.fileno(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return _connect(dvc)


def delegate(dvc: str, model: str) -> int | None:
    """Have `model` trained in a fork. Returns its exit status, or None if no fork was made."""
    connection = _connect(dvc) or _start(dvc)
    if connection is None:
        return None
    with connection:
        try:
            socket.send_fds(connection, [f"{processes.myself()} {model}".encode()], [1, 2])
            if connection.recv(1) != _STARTED:
                return None
        except OSError:
            return None
        try:
            return int(connection.recv(8) or 1)
        except KeyboardInterrupt:
            connection.settimeout(10)  # Ctrl-C has reached the fork too, which is recording it.
            with suppress(OSError):
                connection.recv(8)
            raise


def stop(dvc: str) -> None:
    """Returns when the process has gone."""
    if connection := _connect(dvc):
        with connection, suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)


def await_request(dvc: str) -> tuple[str, str]:
    """Returns only in a fork: the identity of the stage's process, and the model to train.

    The parent ends with DVC, on an empty request, and after a failure, which takes the Prefect server with it.
    """
    listener = socket.socket(fileno=0)
    listener.settimeout(0.1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while processes.find(dvc):
        try:
            connection, _ = listener.accept()
        except TimeoutError:
            continue
        if not _same_user(connection):
            connection.close()
            continue
        request, outputs, _, _ = socket.recv_fds(connection, 4096, 2)
        if not request:
            break
        if (fork := os.fork()) == 0:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            connection.sendall(_STARTED)
            connection.close()
            listener.detach()
            for number, file in enumerate([os.open(os.devnull, os.O_RDONLY), *outputs]):
                os.dup2(file, number)
            stage, model = request.decode().split(" ", 1)
            return stage, model
        for file in outputs:
            os.close(file)
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        with suppress(OSError):
            connection.sendall(str(128 - status if status < 0 else status).encode())
        if status:
            break
        connection.close()
    os._exit(0)
