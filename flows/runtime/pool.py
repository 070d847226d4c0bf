"""Worker processes on this machine, of which one can die without harm to the others.

Python's own pool fails all its works when one process dies, and before 3.11.5 it can then wait for ever.
"""

import multiprocessing
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError, explain, is_expected

Work = Callable[[], None]


@contextmanager
def worker_processes(count: int) -> Iterator[Callable[[Work], None]]:
    """Yield a function that does a work in one of `count` processes, and waits for it. Threads may share it."""
    workers = [_Worker() for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(work: Work) -> None:
        worker = idle.get()
        try:
            worker.do(work)
        finally:
            idle.put(worker)

    try:
        yield run
    except BaseException:
        for worker in workers:
            worker.kill()
        raise
    for worker in workers:
        worker.finish()


class _Worker:
    """A process that starts with its first work, and again after it was killed."""

    def __init__(self) -> None:
        self._process: multiprocessing.process.BaseProcess | None = None
        self._is_closed = False

    def do(self, work: Work) -> None:
        if self._is_closed:
            raise PcgflowError("The run was stopped; run again to go on.")
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, processes.myself()))
            with theirs:
                process.start()
            self._process = process
        try:
            self._pipe.send(work)
            error = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process = None
            error = PcgflowError("A worker was killed, perhaps for lack of memory; run again to go on.")
        if error:
            raise error

    def finish(self) -> None:
        if self._process:
            self._pipe.close()
            self._process.join()

    def kill(self) -> None:
        self._is_closed = True
        if process := self._process:
            process.kill()


def _serve(pipe: Connection, parent: str) -> None:
    """Answer each work with None or an error. The error itself may be of a class that the parent cannot load."""
    processes.start_worker(parent)
    with suppress(EOFError):
        while True:
            pipe.send(_error_of(pipe.recv()))


def _error_of(work: Work) -> Exception | None:
    try:
        work()
    except Exception as error:
        if is_expected(error):
            return PcgflowError(explain(error))
        failure = RuntimeError(explain(error))
        failure.add_note(traceback.format_exc())
        return failure
    return None
