"""Each fixture is the folder with a release's `pcgflow` and `python`."""

import pytest

from support.release import FIRST, FOURTH, SECOND, THIRD, install_release


@pytest.fixture(scope="session")
def first(shared):
    return install_release(FIRST, shared)


@pytest.fixture(scope="session", params=[SECOND, THIRD, FOURTH])
def later(request, shared):
    """The releases that have own tasks, `adapt`, `export` and the page."""
    return install_release(request.param, shared)


@pytest.fixture(scope="session", params=[FIRST, SECOND, THIRD, FOURTH])
def release(request, shared):
    return install_release(request.param, shared)
