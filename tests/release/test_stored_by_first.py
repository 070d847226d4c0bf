"""What users stored with 85f7611 gives the same answers today."""

import base64
import json
import sys

import pytest
import requests

from pcgflow.common.ports import answers, free_port
from pcgflow.workspace.params import load_params
from support.release import VERSIONS, build_released_workspace, predictions
from support.workspaces import call, copy_workspace, registry_of, set_models, set_params, started, until

PYFUNC = """
import json, pathlib, sys, mlflow, pandas
audio = pandas.DataFrame({"audio": [file.read_bytes() for file in sorted(pathlib.Path("examples").iterdir())]})
print(json.dumps([mlflow.pyfunc.load_model(uri).predict(audio).to_dict("records") for uri in sys.argv[1:]]))
"""


@pytest.fixture(scope="module")
def stored(first, tmp_path_factory, prefect_variables):
    folder = tmp_path_factory.mktemp("stored") / "study"
    return folder, build_released_workspace(first, folder, prefect_variables)


@pytest.fixture
def old_workspace(stored, tmp_path):
    return copy_workspace(stored[0], tmp_path / "study")


@pytest.fixture
def old_predictions(stored):
    return stored[1]


def assert_same_answers(today, then, without=()):
    """Fields may have been added since."""
    assert len(today) == len(then) == 2
    for row, old in zip(today, then, strict=True):
        old = {name: value for name, value in old.items() if name not in without}
        assert old["probability"] is not None
        assert row["heart_rate_bpm"] == pytest.approx(old.pop("heart_rate_bpm"), abs=0.5)  # The segmenter's.
        assert {name: row[name] for name in old} == pytest.approx(old, abs=2e-6)


def test_predict_answers_as_the_release_did(old_workspace, old_predictions):
    for (task, number), architecture in VERSIONS.items():
        assert architecture in old_predictions[task, number][0]["model"]
        assert_same_answers(predictions(old_workspace, "pcgflow", task, number), old_predictions[task, number])


def test_the_script_stored_in_the_registry_answers_as_the_release_did(old_workspace, old_predictions):
    registry_of(old_workspace)  # It has moved.
    addresses = [f"models:/pcgflow-{task}/{number}" for task, number in VERSIONS]
    found = json.loads(call(old_workspace, sys.executable, "-c", PYFUNC, *addresses).stdout)
    for version, rows in zip(VERSIONS, found, strict=True):
        assert_same_answers(rows, old_predictions[version], without=("path", "model"))


@pytest.mark.parametrize("task", ["abnormal", "murmur"])
def test_serve_answers_as_the_release_did(old_workspace, old_predictions, tmp_path, task):
    registry, port = registry_of(old_workspace), free_port()
    url, files = f"http://127.0.0.1:{port}", sorted((old_workspace / "examples").iterdir())
    body = {"dataframe_records": [{"audio": base64.b64encode(file.read_bytes()).decode()} for file in files]}

    def rows_from(number):
        rows = requests.post(f"{url}/invocations", json=body, timeout=60).json()["predictions"]
        return rows if rows[0]["model"].startswith(f"pcgflow-{task}/{number} ") else None

    with started(old_workspace, "pcgflow", "serve", "--task", task, "--port", port, log=tmp_path / "log") as server:
        until(lambda: answers(f"{url}/ping"), server)
        for route in ("/ping", "/health", "/version"):
            assert requests.get(url + route, timeout=60).status_code == 200
        for number in [number for name, number in VERSIONS if name == task]:
            registry.point(registry.resolve(task, str(number)), "champion")
            rows = until(lambda number=number: rows_from(number), server, 60)
            assert_same_answers(rows, old_predictions[task, number], without=("path",))


def test_models_lists_what_the_release_listed(first, old_workspace):
    then, today = (
        json.loads(call(old_workspace, pcgflow, "models", "--format", "json").stdout)
        for pcgflow in (first / "pcgflow", "pcgflow")
    )
    assert len(then) == len(VERSIONS)
    assert [list(row.items())[: len(then[0])] for row in today] == [list(row.items()) for row in then]


@pytest.mark.usefixtures("running_prefect")
def test_after_an_upgrade_the_workspace_runs_and_its_models_answer_as_before(old_workspace, old_predictions):
    call(old_workspace, "pcgflow", "upgrade")
    assert load_params(old_workspace / "params.yaml").corpora.simulated.patients == 45
    set_params(old_workspace, {"architectures.pcgnet.budgets.demo": {"examples": 128, "checks": 1}})
    set_models(old_workspace, "abnormal-pcgnet")
    assert "pcgflow upgrade" not in call(old_workspace, "pcgflow", "run").stderr
    assert_same_answers(predictions(old_workspace, "pcgflow", "murmur", 1), old_predictions["murmur", 1])
