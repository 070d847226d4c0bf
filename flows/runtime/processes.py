"""Naming processes so that a reused process ID is not mistaken for them, and following their lives."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil

_POLL_SECONDS = 0.1
_START_TIME_TOLERANCE_SECONDS = 1


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_seconds(process: psutil.Process) -> int:
    """The start time counts from boot, so that setting the clock does not change it."""
    return round(process.create_time() - psutil.boot_time())


def identify(process: psutil.Process) -> str:
    """Return the identity of a process: its ID and its start time."""
    return f"{process.pid}-{_start_seconds(process)}"


def find(identity: str) -> psutil.Process | None:
    """Return the process with this identity, if it still runs."""
    try:
        pid, started = map(int, identity.split("-"))
        process = psutil.Process(pid)
        same = abs(_start_seconds(process) - started) <= _START_TIME_TOLERANCE_SECONDS
        return process if same and process.status() != psutil.STATUS_ZOMBIE else None
    except (psutil.Error, ValueError):
        return None


def myself() -> str:
    """Return the identity of this process."""
    return identify(psutil.Process())


def calling_dvc() -> str | None:
    """Return the identity of the `dvc` process that started this stage, with or without a shell in between."""
    if "DVC_STAGE" not in os.environ:
        return None
    for parent in psutil.Process().parents():
        try:
            words = parent.cmdline()
        except psutil.Error:
            continue
        if not _wraps_stage(words):
            return identify(parent)
    return None


def _wraps_stage(words: list[str]) -> bool:
    """Return whether this is the command line of a process between DVC and the stage."""
    is_shell = any("pcgflow stage" in word for word in words)
    is_launcher = "stage" in words[1:3]
    is_env = words[:1] == ["env"]
    return is_shell or is_launcher or is_env


def exit_when(ended: Callable[[], bool]) -> None:
    """End this process at once when `ended` says so. All that it writes is safe against that."""

    def watch() -> None:
        while not ended():
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def exit_with(*identities: str | None) -> None:
    """End this process as soon as any of these processes has ended. None is ignored."""
    watched = [identity for identity in identities if identity]
    exit_when(lambda: any(find(identity) is None for identity in watched))


def start_worker(parent: str) -> None:
    """Make a pool's worker leave Ctrl-C to its parent, and not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with(parent)


def single_threaded(function: Callable[[Any], None], job: Any) -> None:
    """Call `function` on `job`, with the numerical libraries held to one thread."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        function(job)
