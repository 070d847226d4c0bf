import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.pool import worker_processes


@pytest.mark.slow
def test_a_worker_that_dies_takes_only_its_own_work_along(tmp_path):
    files = [tmp_path / str(number) for number in range(6)]
    works = [partial(os._exit, 9), *(file.touch for file in files[:3]), partial(os._exit, 9)]
    with worker_processes(2) as run, ThreadPoolExecutor(2) as threads:
        futures = [threads.submit(run, work) for work in [*works, *(file.touch for file in files[3:])]]
    assert [place for place, future in enumerate(futures) if future.exception()] == [0, 4]
    assert "was killed" in str(futures[0].exception())
    assert all(file.exists() for file in files)


@pytest.mark.slow
@pytest.mark.timeout(120)
def test_a_worker_that_is_killed_before_it_has_read_a_large_work_blocks_nothing():
    before = set(multiprocessing.active_children())
    with worker_processes(1) as run, ThreadPoolExecutor(1) as threads:
        future = threads.submit(run, partial(len, bytes(10**7)))
        while not (new := set(multiprocessing.active_children()) - before):
            time.sleep(0.001)
        new.pop().kill()
    assert "was killed" in str(future.exception())


@pytest.mark.slow
def test_a_workers_error_arrives_as_a_sentence_or_with_its_traceback(tmp_path):
    with worker_processes(1) as run:
        with pytest.raises(PcgflowError, match="absent: no such file"):
            run((tmp_path / "absent").read_text)
        with pytest.raises(RuntimeError, match="ZeroDivisionError") as raised:
            run(partial(divmod, 1, 0))
    assert "Traceback" in raised.value.__notes__[0]
