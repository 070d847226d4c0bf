"""Each fixture is the folder with a release's `pcgflow` and `python`."""

import pytest

from support.release import FIRST, SECOND, install_release


@pytest.fixture(scope="session")
def first(shared):
    return install_release(FIRST, shared)


@pytest.fixture(scope="session")
def second(shared):
    return install_release(SECOND, shared)


@pytest.fixture(scope="session", params=[FIRST, SECOND])
def release(request, shared):
    return install_release(request.param, shared)
