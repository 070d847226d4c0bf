from functools import partial

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.common.forked_map import forked_jobs


@pytest.mark.parametrize("count", [0, 1, 5])
def test_jobs_give_their_results_in_order(count):
    assert forked_jobs([partial(pow, number, 2) for number in range(count)]) == [n * n for n in range(count)]


def test_a_jobs_error_reaches_the_caller():
    def refuse():
        raise PcgflowError("too few people")

    with pytest.raises(PcgflowError, match="too few people"):
        forked_jobs([int, refuse])
