"""Servers of their own: MLflow, Dask, and the two tools' pages."""

import re
import shutil

import requests
from mlflow import MlflowClient

from pcgflow.flows.runtime.ports import answers, free_port
from pcgflow.flows.upkeep.ui import runs_page
from pcgflow.flows.workspace.paths import Workspace
from support.clusters import dask_cluster
from support.servers import ask_prefect, retrainings, secret_of, subflows
from support.workspaces import (
    MODELS,
    call,
    contents,
    copy_workspace,
    full_log,
    refusal,
    set_params,
    stages_run,
    started,
    until,
)


def test_two_teams_at_once_on_an_mlflow_server_and_a_dask_cluster_that_loses_a_worker(workspace, trained, tmp_path):
    other = copy_workspace(trained, tmp_path / "other")
    set_params(other, {"registry": {"experiment": "Ward 3's", "prefix": "pcgflow-ward3"}})
    for part in (".dvc/cache", "data/features", "mlartifacts"):
        shutil.rmtree(workspace / part)
    (workspace / "mlflow.db").rename(tmp_path / "server.db")  # Only to spare the server its schema migrations.
    store = f"sqlite:///{tmp_path}/server.db"
    old = MlflowClient(store, store)
    for task in ("abnormal", "murmur"):
        old.delete_registered_model(f"pcgflow-{task}")
    old.rename_experiment(old.get_experiment_by_name("pcgflow").experiment_id, "old")
    port = free_port()
    tracking = f"http://127.0.0.1:{port}"
    command = ["mlflow", "server", "--backend-store-uri", store, "--port", port, "--workers", 1]
    with (
        started(tmp_path, *command, log=tmp_path / "mlflow.log") as server,
        dask_cluster(tmp_path, "ab") as (cluster, workers),
    ):
        until(lambda: answers(f"{tracking}/health"), server)
        variables = {"MLFLOW_TRACKING_URI": tracking, "PCGFLOW_DASK_SCHEDULER": cluster.scheduler.address}
        with (
            started(workspace, "pcgflow", "run", log=tmp_path / "log", **variables) as run,
            started(other, "pcgflow", "run", log=tmp_path / "other.log", MLFLOW_TRACKING_URI=tracking) as other_run,
        ):
            busy = until(lambda: [address for address, tasks in cluster.processing().items() if tasks], run)[0]
            workers[cluster.scheduler_info()["workers"][busy]["name"]].kill()
            assert run.wait(600) == other_run.wait(600) == 0
        client = MlflowClient(tracking, tracking)
        for prefix, experiment in {"pcgflow": "pcgflow", "pcgflow-ward3": "Ward 3's"}.items():
            (version,) = client.search_model_versions(f"name = '{prefix}-abnormal'")
            assert client.get_experiment(client.get_run(version.run_id).info.experiment_id).name == experiment
            assert client.get_registered_model(version.name).aliases == {"champion": "1", "challenger": "1"}
        answer = call(tmp_path, "pcgflow", "predict", workspace / "examples", XDG_CACHE_HOME=str(tmp_path), **variables)
        assert "pcgflow-abnormal/1 (energy_svm, simulated)" in answer.stdout
    assert not (workspace / "mlflow.db").exists()
    for part in ("data/features", "data/models"):
        assert contents(workspace / part) == contents(trained / part)


def test_a_configured_server_that_is_down_is_named(workspace):
    closed = f"http://127.0.0.1:{free_port()}"
    set_params(workspace, {"train.seed": 1})  # A run with nothing to do needs no server.
    assert "No Prefect server answers" in refusal(workspace, "pcgflow", "run", PREFECT_API_URL=f"{closed}/api")
    variables = {"MLFLOW_TRACKING_URI": closed, "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}
    assert "MLFLOW_TRACKING_URI" in refusal(workspace, "pcgflow", "models", **variables)


def test_ui_shows_this_workspace_in_both_tools_and_lets_no_stranger_in(workspace, trained, browser, tmp_path):
    def shows(words):
        return until(lambda: words in browser.execute_script("return document.body.innerText"), ui, 90)

    log = tmp_path / "log"
    with started(workspace, "pcgflow", "ui", "--no-browser", "--port", 0, log=log) as ui:
        until(lambda: "To sign in" in log.read_text(), ui)
        mlflow, prefect = re.findall(r"http://127\.0\.0\.1:\d+", log.read_text())
        assert secret_of(workspace) not in log.read_text()
        assert (workspace / ".pcgflow/prefect_secret").stat().st_mode & 0o077 == 0
        assert_no_stranger_gets_in(mlflow, prefect)

        (parent,) = retrainings(workspace)
        stages = subflows(workspace, parent)
        assert [run["name"] for run in stages] == [*stages_run(full_log(trained)), "gate"]
        assert {run["state_name"] for run in [parent, *stages]} == {"Completed"}
        nodes = dict(ask_prefect(workspace, f"flow_runs/{parent['id']}/graph-v2")["nodes"])
        evaluate = next(run["id"] for run in stages if run["name"] == "evaluate")
        assert [nodes[found["id"]]["label"].split("@")[1] for found in nodes[evaluate]["parents"]] == list(MODELS)
        index = next(run["id"] for run in stages if run["name"] == "index")
        logs = ask_prefect(workspace, "logs/filter", {"logs": {"flow_run_id": {"any_": [index]}}})
        assert any("Data check" in found["message"] for found in logs)
        artifacts = {found["key"]: found for found in ask_prefect(workspace, "artifacts/filter", {})}
        assert set(artifacts) == {"data-check", "leaderboard", "promotion-abnormal", "promotion-murmur"}
        assert (artifacts["leaderboard"]["type"], artifacts["leaderboard"]["flow_run_id"]) == ("table", parent["id"])

        browser.get(runs_page(Workspace.at(workspace), mlflow))
        shows("matching runs")
        assert "Traces\nIssues" not in browser.execute_script("return document.body.innerText")  # GenAI's menu.
        browser.get(f"{mlflow}/#/models")
        shows("pcgflow-abnormal")
        browser.get(prefect)
        field = until(lambda: browser.find_elements("css selector", "input[type=password]"), ui, 90)[0]
        field.send_keys(secret_of(workspace) + "\n")
        until(lambda: "login" not in browser.current_url, ui, 90)
        browser.get(f"{prefect}/runs/flow-run/{parent['id']}")
        shows(parent["name"])


def assert_no_stranger_gets_in(mlflow, prefect):
    def post(url, **options):
        return requests.post(url, json={"max_results": 1}, timeout=60, **options)

    foreign = {"Origin": "http://example.invalid"}
    assert post(f"{prefect}/api/flow_runs/filter").status_code == 401
    assert post(f"{prefect}/api/flow_runs/filter", auth=("pcgflow", "guess")).status_code == 401
    assert (
        "access-control-allow-origin" not in requests.get(f"{prefect}/api/health", headers=foreign, timeout=60).headers
    )
    search = f"{mlflow}/api/2.0/mlflow/experiments/search"
    assert post(search).status_code == 200  # It has no password, as the manual says.
    for headers in (foreign, {"Host": "example.invalid"}, {"Host": "192.168.0.7"}):
        assert post(search, headers=headers).status_code == 403
