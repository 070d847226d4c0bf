"""Naming processes so that a reused process ID is not mistaken for them, and following their lives."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def identify(process: psutil.Process) -> str:
    """The start time counts from boot, so that setting the clock does not change it."""
    return f"{process.pid}-{round(process.create_time() - psutil.boot_time())}"


def find(identity: str) -> psutil.Process | None:
    """The process, if it still runs."""
    try:
        pid, started = map(int, identity.split("-"))
        process = psutil.Process(pid)
        same = abs(int(identify(process).split("-")[1]) - started) <= 1
        return process if same and process.status() != psutil.STATUS_ZOMBIE else None
    except (psutil.Error, ValueError):
        return None


def myself() -> str:
    return identify(psutil.Process())


def calling_dvc() -> str | None:
    """The `dvc` process that started this stage, with or without a shell in between."""
    if "DVC_STAGE" not in os.environ:
        return None
    for parent in psutil.Process().parents():
        try:
            words = parent.cmdline()
        except psutil.Error:
            continue
        if not any("pcgflow stage" in word for word in words) and "stage" not in words[1:3] and words[:1] != ["env"]:
            return identify(parent)
    return None


def exit_when(ended: Callable[[], bool]) -> None:
    """End this process at once when `ended` says so. All that it writes is safe against that."""

    def watch() -> None:
        while not ended():
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def exit_with(*identities: str | None) -> None:
    exit_when(lambda: any(identity and not find(identity) for identity in identities))


def start_worker(parent: str) -> None:
    """A pool's worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with(parent)


def single_threaded(function: Callable[[Any], None], job: Any) -> None:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        function(job)
