"""Applying a function to many files, or to a few long jobs, on all cores."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pcgflow.common import processes
from pcgflow.common.compiling import expect_much_work
from pcgflow.common.errors import PcgflowError
from pcgflow.common.resources import room_for

File = TypeVar("File")
Result = TypeVar("Result")

_FILES_A_WORKER = 16
_BYTES_A_FORK = 2e8
_inherited: Callable[[int], Any]


def may_fork() -> bool:
    """Return whether a fork of this process can work. One that has started CUDA cannot."""
    torch = sys.modules.get("torch")
    return sys.platform == "linux" and not (torch and torch.cuda.is_initialized())


def _room_for_forks() -> int:
    """A pool's worker may have no children, and of several calling threads one would inherit the others' locks."""
    is_main = threading.current_thread() is threading.main_thread() and not multiprocessing.current_process().daemon
    return room_for(_BYTES_A_FORK) if is_main and may_fork() else 1


def forked_map(function: Callable[[File], Result], files: Sequence[File]) -> Iterator[Result]:
    """Yield the results in order.

    On Linux, forks share the work. They start at once, with the model and the compiled code in place.
    """
    workers = min(_room_for_forks(), len(files) // _FILES_A_WORKER)
    if len(files) >= _FILES_A_WORKER:
        expect_much_work()
    if workers < 2:
        yield from map(function, files)
        return
    with threadpool_limits(1):
        yield function(files[0])
        yield from _in_forks(lambda place: function(files[place]), range(1, len(files)), workers, chunk=4)


def forked_jobs(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Return the results in order. Each job has one thread, so that its result is the same on any number of cores."""
    workers = min(_room_for_forks(), len(jobs))
    with threadpool_limits(1):
        if workers < 2:
            return [job() for job in jobs]
        return list(_in_forks(lambda place: jobs[place](), range(len(jobs)), workers, chunk=1))


def _in_forks(function: Callable[[int], Result], places: range, workers: int, chunk: int) -> Iterator[Result]:
    """Only numbers are sent: before Python 3.11.5, a pool waits for ever to send much to a worker that has died."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _adopt, (function, processes.myself()))
    try:
        yield from pool.map(_apply, places, chunksize=chunk)
    except BrokenProcessPool:
        raise PcgflowError("A worker died, perhaps for lack of memory; take fewer files at a time.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(function: Callable[[int], Any], parent: str) -> None:
    global _inherited
    _inherited = function
    processes.start_worker(parent)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # A fork would wait for ever for its parent's OpenMP threads.


def _apply(place: int) -> Any:
    return _inherited(place)
