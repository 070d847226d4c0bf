import base64
import http.client
import json
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from pcgflow.common.ports import answers, free_port
from pcgflow.serving.protocol import read_rows
from pcgflow.serving.served import Served
from support.workspaces import add_challenger, call, registry_of, started, until

STORED_CODE_ALONE = """
import importlib.util, sys
sys.path.append(sys.argv[1])
assert importlib.util.find_spec("pcgflow") is None
import mlflow, pandas
model = mlflow.pyfunc.load_model("models:/pcgflow-murmur@champion")
print(model.predict(pandas.DataFrame({"audio": [open("examples/simulated_murmur.wav", "rb").read()]}))["label"][0])
"""


def encoded(content):
    return base64.b64encode(content).decode()


def expected_and_request(workspace):
    file = workspace / "examples/simulated_murmur.wav"
    expected = json.loads(call(workspace, "pcgflow", "predict", file, "--format", "jsonl").stdout)
    del expected["path"]
    return expected, [{"audio": encoded(file.read_bytes())}, {"audio": encoded(b"no sound")}]


def test_serve_answers_as_predict_and_follows_the_champion_without_failing_a_request(workspace, tmp_path):
    add_challenger(workspace)
    registry = registry_of(workspace)
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    expected, rows = expected_and_request(workspace)

    def ask(*records):
        response = requests.post(f"{url}/invocations", json={"dataframe_records": records}, timeout=60)
        assert response.status_code == 200
        return response.json()["predictions"]

    with started(workspace, "pcgflow", "serve", "--port", port, "--max-request-mb", 1, log=tmp_path / "log") as server:
        until(lambda: answers(f"{url}/ping"), server)
        assert {link.laddr.ip for link in server.net_connections()} == {"127.0.0.1"}
        good, *bad = ask(*rows, {"audio": "!"}, {})
        assert good == expected
        assert [row["error"][:12] for row in bad] == ["not an audio", "the row has ", "the row has "]
        assert requests.post(f"{url}/invocations", data="[", timeout=60).status_code == 400
        oversized = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        oversized.request("POST", "/invocations", headers={"Content-Length": str(10**10)})
        assert oversized.getresponse().status == 413

        content = base64.b64decode(rows[0]["audio"])

        def model_of(task):
            response = requests.post(f"{url}/predict?task={task}", data=content, timeout=60)
            assert response.status_code == 200
            return response.json()["model"]

        def keep_asking():
            while not done.is_set():
                model_of("abnormal")
                done.wait(0.05)

        assert model_of("murmur").startswith("pcgflow-murmur/1")
        done = threading.Event()
        with ThreadPoolExecutor(3) as pool:
            load = [pool.submit(keep_asking) for _ in range(3)]
            try:
                for name in ("pcgflow-abnormal/2", "pcgflow-abnormal/1"):
                    registry.point(registry.resolve("abnormal", name[-1]), "champion")
                    until(lambda name=name: ask(rows[0])[0]["model"].startswith(name), server, 60)
            finally:
                done.set()
        assert [client.exception() for client in load] == [None] * 3


def test_the_shipped_model_is_served_until_a_task_gets_a_champion(workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    registry = registry_of(workspace)
    registry.client.delete_registered_model_alias("pcgflow-abnormal", "champion")
    served = Served(None, None)
    assert [served.find(task).name[:16] for task in (None, "abnormal")] == ["pcgflow-murmur/1", "shipped-abnormal"]
    assert list(Served("abnormal", None).classifiers) == ["abnormal"]
    registry.point(registry.resolve("abnormal", "1"), "champion")
    assert served._poll() == set()
    assert served.find("abnormal").name.startswith("pcgflow-abnormal/1")


@pytest.mark.parametrize(
    "body",
    [
        {"dataframe_split": {"columns": ["name", "audio"], "data": [["x", "A"], ["y", "B"]]}},
        {"instances": [{"audio": "A"}, "B"]},
        {"inputs": {"audio": ["A", "B"]}, "params": {}},
    ],
)
def test_every_shape_of_mlflows_protocol(body):
    text = json.dumps(body).replace('"A"', '"QQ=="').replace('"B"', '"Qg=="')
    assert [row["audio"] for row in read_rows(text.encode(), "application/json")] == [b"A", b"B"]
    assert read_rows(b"audio\nQQ==\nQg==", "text/csv") == [{"audio": b"A"}, {"audio": b"B"}]


def test_plain_mlflow_serves_the_champion(workspace, tmp_path):
    registry_of(workspace)  # Points the copy's registry at its own files.
    expected, rows = expected_and_request(workspace)
    port = free_port()
    command = ["mlflow", "models", "serve", "-m", "models:/pcgflow-abnormal@champion", "--env-manager", "local"]
    with started(workspace, *command, "--port", port, log=tmp_path / "log") as server:
        until(lambda: answers(f"http://127.0.0.1:{port}/ping"), server)
        response = requests.post(f"http://127.0.0.1:{port}/invocations", json={"dataframe_records": rows}, timeout=120)
    good, bad = response.json()["predictions"]
    assert good == {**expected, "model": "pcgflow-abnormal (energy_svm, simulated)"}
    assert "not an audio file" in bad["error"]


def test_a_registered_model_loads_where_pcgflow_is_not_installed(workspace):
    registry_of(workspace)
    done = call(workspace, sys.executable, "-S", "-c", STORED_CODE_ALONE, sysconfig.get_path("purelib"))
    assert done.stdout.strip() == "murmur"
