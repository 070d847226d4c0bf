import gc
import os
import sys
import tempfile
from pathlib import Path

# Two test processes share the cores, and OpenMP's waiting threads would starve each other.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
for name in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL", "PCGFLOW_DASK_SCHEDULER", "DVC_ROOT", "PCGFLOW_TOKEN"):
    os.environ.pop(name, None)
for name in [name for name in os.environ if name.startswith("AWS_") or "WEBHOOK" in name or "S3_ENDPOINT" in name]:
    del os.environ[name]
os.environ.update(AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="dummy", AWS_EC2_METADATA_DISABLED="true")
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [f"{Path(__file__).parent}/support/warm", os.getenv("PYTHONPATH")])
)
gc.set_threshold(100_000)  # The libraries' millions of objects would be scanned again and again.

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from pcgflow.workspace.environment import prepare_environment  # noqa: E402
from support.needs import missing  # noqa: E402

prepare_environment()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


pytest_plugins = ["support.toy"]

SLOW_FIXTURES = {"browser", "corpora", "shared"}
FIRST = (
    "test_first_run",
    "release/",
    "test_audit",
    "test_real_corpora",
    "test_telemetry",
    "test_manual",
    "flows/",
    "upkeep/",
    "registry/",
    "test_upgrade",
    "test_one_answer",
    "test_installs",
    "test_html",
    "test_every",
    "cli/",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process builds `trained` while the other needs none of it. Short files come last, to end together."""
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: next((i for i, part in enumerate(FIRST) if part in item.nodeid), len(FIRST)))


@pytest.fixture(scope="session", autouse=True)
def _offline(tmp_path_factory):
    """No test may reach a publisher, or write to the caches of the user or of another test process."""
    own = tmp_path_factory.mktemp("caches")
    os.environ.update(
        PCGFLOW_MIRROR=str(own / "no-mirror"), PCGFLOW_CACHE=str(own / "downloads"), DVC_SITE_CACHE_DIR=str(own / "dvc")
    )
    os.environ["XDG_DATA_HOME"] = str(own / "data")


@pytest.fixture(scope="session", autouse=True)
def _warm(_offline):
    """Lets `call` start pcgflow's commands as forks of a Python that has imported the libraries."""
    from support.workspaces import WARM, started

    if sys.platform != "linux":
        yield
        return
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        WARM["PCGFLOW_TEST_WARM"] = folder
        command = [sys.executable, "-P", Path(__file__).parent / "support/warm/server.py"]
        with started(folder, *command, log=Path(folder, "log"), **WARM) as server:
            yield
            assert server.poll() is None
            server.kill()


@pytest.fixture(scope="session")
def corpora():
    """The folder with `mirror/` and `folders/`."""
    folder = Path(os.environ.get("PCGFLOW_TEST_CORPORA", "unset"))
    if not (folder / "mirror").is_dir():
        missing("PCGFLOW_TEST_CORPORA does not name the real corpora")
    return folder


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A folder for what takes long to build, which all test processes see."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture
def trained(shared):
    """A small simulated workspace after its first `pcgflow run`, which all test processes share.

    Read its files only. Opening one of its databases writes, so for that and for any command take `workspace`.
    """
    from support.workspaces import last_changes, trained_workspace

    before = last_changes(trained_workspace(shared))
    yield shared / "trained"
    assert last_changes(shared / "trained") == before, "a test wrote to the workspace that all share"


@pytest.fixture
def workspace(trained, tmp_path):
    """A copy of `trained` for this test alone."""
    from support.workspaces import copy_workspace, processes_in

    folder = copy_workspace(trained, tmp_path / "team's wörk space")
    yield folder
    assert not processes_in(folder, wait=True)


@pytest.fixture(scope="session")
def prefect_variables(tmp_path_factory):
    """Those that name a running Prefect server."""
    from pcgflow.common.ports import answers, free_port
    from support.workspaces import started, until

    home, port = tmp_path_factory.mktemp("prefect"), free_port()
    variables = {"PREFECT_HOME": str(home), "PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--no-services"]
    with started(home, *command, log=home / "log", **variables) as server:
        until(lambda: answers(f"{variables['PREFECT_API_URL']}/health"), server)
        yield variables


@pytest.fixture
def running_prefect(prefect_variables, monkeypatch):
    """Spares each command the start of an embedded server, in tests that are about something else."""
    for name, value in prefect_variables.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def audited(shared, request, tmp_path, monkeypatch):
    """A copy of a team's `study`, which is the working directory, beside its `clinic`, `shelf` and `code.git`."""
    from support.audits import copy_audited

    copy = copy_audited(shared, lambda: request.getfixturevalue("prefect_variables"), tmp_path)
    monkeypatch.chdir(copy.study)
    return copy


@pytest.fixture
def browser():
    from support.browsers import chromium

    with chromium() as driver:
        yield driver
