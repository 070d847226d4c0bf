import os
import shutil
from pathlib import Path

# Two test processes share the cores, and OpenMP's waiting threads would starve each other.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
for name in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL", "PCGFLOW_DASK_SCHEDULER", "DVC_ROOT"):
    os.environ.pop(name, None)

import pytest  # noqa: E402
from filelock import FileLock  # noqa: E402
from hypothesis import settings  # noqa: E402

from pcgflow.flows.workspace.environment import prepare_environment  # noqa: E402

prepare_environment()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """One process builds `trained` while the other needs none of it. Short files come last, to end together."""
    first = ("flows/test_first_run", "flows/test_real_corpora", "flows/", "models/test_every", "front_door/", "models/")
    items.sort(key=lambda item: next((i for i, part in enumerate(first) if part in item.nodeid), len(first)))


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A folder that all test processes see."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def _offline(shared):
    """No test may reach a publisher, or write to the user's caches."""
    os.environ.update(
        PCGFLOW_MIRROR=str(shared / "no-mirror"),
        PCGFLOW_CACHE=str(shared / "cache"),
        DVC_SITE_CACHE_DIR=str(shared / "dvc"),
    )


@pytest.fixture(scope="session")
def corpora():
    """The folder with `mirror/` and `folders/`."""
    folder = Path(os.environ.get("PCGFLOW_TEST_CORPORA", "unset"))
    if not (folder / "mirror").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PCGFLOW_TEST_CORPORA does not name the real corpora")
    return folder


@pytest.fixture(scope="session")
def trained(shared):
    """A small simulated workspace after its first `pcgflow run`. Read it; to change it, take `workspace`."""
    from support.workspaces import build_trained

    with FileLock(shared / "trained.lock"):
        if not (shared / "trained.log").exists():
            build_trained(shared)
    return shared / "trained"


@pytest.fixture
def workspace(trained, tmp_path):
    from support.workspaces import copy_workspace, processes_in

    folder = copy_workspace(trained, tmp_path / "team's wörk space")
    yield folder
    assert not processes_in(folder, wait=True)


@pytest.fixture
def browser():
    from selenium import webdriver

    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += [
        "disable-component-update",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "window-size=1400,900",
    ]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
