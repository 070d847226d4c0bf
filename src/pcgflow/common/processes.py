"""Naming processes so that a reused process ID is not mistaken for them, and following their lives."""

import ctypes
import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from pcgflow.common.progress import hide_progress

CALLING_DVC_VARIABLE = "PCGFLOW_DVC"
"""A stage tells the processes that work for it the identity of the process of DVC."""
_POLL_SECONDS = 0.1
_CTRL_C_GRACE_SECONDS = 1
_SIGINT_GRACE_SECONDS = 10
_SIGTERM_GRACE_SECONDS = 1
_WINDOWS_NEW_PROCESS_GROUP = 0x200
# The numbers of two mallopt parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_NEVER_TRIM_BYTES = 2**31 - 1


def identify(process: psutil.Process) -> str:
    """Return the identity of a process.

    psutil hashes the ID with the start time as the system noted it. Setting the clock changes that on no system,
    whereas `create_time` and `boot_time` move, and not alike on all.
    """
    return f"{process.pid}-{abs(hash(process))}"


def find(identity: str) -> psutil.Process | None:
    """Return the process with this identity, if it still runs."""
    try:
        process = psutil.Process(int(identity.partition("-")[0]))
        return process if identify(process) == identity and process.status() != psutil.STATUS_ZOMBIE else None
    except (psutil.Error, ValueError):
        return None


def myself() -> str:
    """Return the identity of this process."""
    return identify(psutil.Process())


def calling_dvc() -> str | None:
    """Return the identity of the `dvc` process that started this stage, with or without a shell in between."""
    if "DVC_STAGE" not in os.environ:
        return None
    if known := os.environ.get(CALLING_DVC_VARIABLE):
        return known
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


def stop_family(pid: int) -> None:
    """End a process and its descendants. Ctrl-C has reached them all already; any other end has not."""
    steps = [(signal.SIGTERM, _SIGTERM_GRACE_SECONDS)]
    if sys.platform != "win32":  # There, no SIGINT can be sent to one process.
        steps.insert(0, (signal.SIGINT, _SIGINT_GRACE_SECONDS))
    with suppress(psutil.Error):
        alive = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        _, alive = psutil.wait_procs(alive, _CTRL_C_GRACE_SECONDS)
        for stop_signal, seconds in steps:
            for process in alive:
                with suppress(psutil.Error):
                    process.send_signal(stop_signal)
            _, alive = psutil.wait_procs(alive, seconds)


def spared_by_ctrl_c() -> dict[str, Any]:
    """Return the arguments of `Popen` that keep the terminal's Ctrl-C from the new process."""
    return {"creationflags": _WINDOWS_NEW_PROCESS_GROUP} if sys.platform == "win32" else {"start_new_session": True}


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


def start_worker(parent: str, shows_progress: bool = False) -> None:
    """Make a pool's worker leave Ctrl-C to its parent, and not outlive it. Bars of several workers would clash."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if not shows_progress:
        hide_progress()
    exit_with(parent)
    keep_freed_memory()


def keep_freed_memory() -> None:
    """Stop glibc from handing each large array back to the kernel, which would zero it again for the next one."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, _NEVER_TRIM_BYTES)


def single_threaded(function: Callable[[Any], None], job: Any) -> None:
    """Call `function` on `job`, with the numerical libraries held to one thread."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        function(job)
