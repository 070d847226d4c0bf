"""Worker processes on this machine, of which one can die without harm to the others.

Python's own pool fails all its jobs when one process dies, and before 3.11.5 it can then wait for ever.
"""

import logging
import multiprocessing
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from pcgflow.common import processes, user_code
from pcgflow.common.errors import PcgflowError, explain, is_expected
from pcgflow.common.forked_map import may_fork
from pcgflow.workspace.environment import console_handlers, log_to_stderr

Job = Callable[[], Any]


def can_fork() -> bool:
    """Return whether workers can be forks of this process. A user's code may have left threads or CUDA in it."""
    return may_fork() and not user_code.loaded


@contextmanager
def worker_processes(count: int, fork: bool = False) -> Iterator[Callable[[Job], Any]]:
    """Yield a function that has one of `count` processes do a job, and returns the result. Threads may share it.

    With `fork` the processes start at once, with all that this one has imported.
    """
    workers = [_Worker(shows_progress=count == 1) for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()

    def run(job: Job) -> Any:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    try:
        for worker in workers:
            if fork:
                worker.start("fork")
            idle.put(worker)
        yield run
    except BaseException:
        for worker in workers:
            worker.kill()
        raise
    for worker in workers:
        worker.finish()


class _Worker:
    """A process that starts with its first job at the latest, and again after it was killed."""

    def __init__(self, shows_progress: bool) -> None:
        self._shows_progress = shows_progress
        self._process: multiprocessing.process.BaseProcess | None = None
        self._is_closed = False

    def start(self, method: str) -> None:
        context: Any = multiprocessing.get_context(method)
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, processes.myself(), self._shows_progress))
        with theirs:
            process.start()
        self._process = process

    def run(self, job: Job) -> Any:
        if self._is_closed:
            raise PcgflowError("The run was stopped; run again to go on.")
        if self._process is None:
            self.start("spawn")  # A fork would inherit the locks that the other jobs' threads hold.
        try:
            self._pipe.send(job)
            result = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process = None
            raise PcgflowError("A worker was killed, perhaps for lack of memory; run again to go on.") from None
        if isinstance(result, Exception):
            raise result
        return result

    def finish(self) -> None:
        if self._process:
            with suppress(ConnectionError):
                self._pipe.send(None)
            self._process.join()

    def kill(self) -> None:
        self._is_closed = True
        if process := self._process:
            process.kill()


def _serve(pipe: Connection, parent: str, shows_progress: bool) -> None:
    processes.start_worker(parent, shows_progress)
    log_to_stderr()
    logging.getLogger("pcgflow").handlers = console_handlers()  # A fork must not use its parent's line to Prefect.
    with suppress(EOFError):
        for job in iter(pipe.recv, None):
            pipe.send(_result_or_error(job))


def _result_or_error(job: Job) -> Any:
    """The error is made anew, since it may be of a class that the parent cannot load."""
    try:
        return job()
    except Exception as error:
        if is_expected(error):
            return PcgflowError(explain(error))
        failure = RuntimeError(explain(error))
        failure.add_note(traceback.format_exc())
        return failure


def run_apart(job: Job, fork: bool = False) -> Any:
    """Return the result of a job from a process of its own, which takes its memory and its CUDA context along."""
    multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may start no process.
    with worker_processes(1, fork) as run:
        return run(job)
