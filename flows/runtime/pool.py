"""Worker processes on this machine, of which one can die without harm to the others."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from queue import SimpleQueue

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError

Work = Callable[[], None]


@contextmanager
def worker_processes(count: int) -> Iterator[Callable[[Work], None]]:
    """Yield a function that does a work in one of `count` processes, and waits for it. Threads may share it.

    An executor fails all its works when one process dies, so each process has an executor of its own.
    """
    started: list[ProcessPoolExecutor] = []
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()

    def new_worker() -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        worker = ProcessPoolExecutor(1, context, processes.start_worker, (processes.myself(),))
        started.append(worker)
        return worker

    def run(work: Work) -> None:
        worker = idle.get()
        try:
            worker.submit(work).result()
        except BrokenProcessPool:
            if not is_closing:
                worker = new_worker()
            raise PcgflowError("A worker was killed, perhaps for lack of memory; run again to go on.") from None
        finally:
            idle.put(worker)

    is_closing = False
    for _ in range(count):
        idle.put(new_worker())
    try:
        yield run
    except BaseException:
        is_closing = True
        for worker in started:
            worker.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            process.kill()
        raise
    for worker in started:
        worker.shutdown()
