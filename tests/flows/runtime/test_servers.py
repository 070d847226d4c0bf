"""Servers of their own: MLflow, Dask, and the two tools' pages."""

import re
import shutil

from mlflow import MlflowClient

from pcgflow.flows.runtime.ports import answers, free_port
from support.clusters import dask_cluster
from support.workspaces import call, contents, refusal, set_params, started, until


def test_a_run_on_an_mlflow_server_and_a_dask_cluster_that_loses_a_worker(workspace, trained, tmp_path):
    for part in (".dvc/cache", "data/features", "data/models/abnormal", "mlartifacts"):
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
        with started(workspace, "pcgflow", "run", log=tmp_path / "log", **variables) as run:
            busy = until(lambda: [address for address, tasks in cluster.processing().items() if tasks], run)[0]
            workers[cluster.scheduler_info()["workers"][busy]["name"]].kill()
            assert run.wait(600) == 0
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


def test_ui_shows_this_workspace_in_both_tools(workspace, browser, tmp_path):
    log = tmp_path / "log"
    with started(workspace, "pcgflow", "ui", "--no-browser", "--port", 0, log=log) as ui:
        until(lambda: "Prefect: " in log.read_text(), ui)
        mlflow, prefect = re.findall(r"http://127\.0\.0\.1:\d+", log.read_text())
        for address, words in ((f"{mlflow}/#/models", "pcgflow-abnormal"), (f"{prefect}/flows", "pcgflow-featurize")):
            browser.get(address)
            until(lambda words=words: words in browser.execute_script("return document.body.innerText"), ui, 90)
