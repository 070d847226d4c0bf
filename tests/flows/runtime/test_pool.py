import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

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
