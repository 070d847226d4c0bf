import pytest

from support.release import install_release


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The folder with the release's `pcgflow` and `python`."""
    return install_release(tmp_path_factory.mktemp("release"))
