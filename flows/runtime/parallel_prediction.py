"""Predicting many files on all cores."""

import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from threadpoolctl import threadpool_limits

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime import processes
from pcgflow.models.inference.predictor import Predictor
from pcgflow.models.inference.result import Prediction

_FILES_A_WORKER = 16
_inherited: Predictor


def predict_each(predictor: Predictor, files: Sequence[Path]) -> Iterator[Prediction]:
    """In order. On Linux, forks share the work; they start at once, with the model and the compiled code in place."""
    workers = min(processes.cores(), len(files) // _FILES_A_WORKER) if sys.platform == "linux" else 1
    if workers < 2:
        yield from map(predictor.of_file, files)
        return
    with threadpool_limits(1):
        yield predictor.of_file(files[0])
        pool = ProcessPoolExecutor(
            workers, multiprocessing.get_context("fork"), _adopt, (predictor, processes.myself())
        )
        try:
            yield from pool.map(_predict, files[1:], chunksize=4)
        except BrokenProcessPool:
            raise PcgflowError("A worker died, perhaps for lack of memory; predict fewer files at a time.") from None
        finally:
            pool.shutdown(cancel_futures=True)


def _adopt(predictor: Predictor, parent: str) -> None:
    global _inherited
    _inherited = predictor
    processes.start_worker(parent)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # A fork would wait for ever for its parent's OpenMP threads.


def _predict(file: Path) -> Prediction:
    return _inherited.of_file(file)
