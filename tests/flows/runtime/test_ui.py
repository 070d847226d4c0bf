"""The pages of Prefect and MLflow, as `pcgflow ui` serves them."""

import json
import re

import requests

from pcgflow.registry.ui import runs_page
from pcgflow.workspace.paths import Workspace
from support.servers import ask_prefect, retrainings, secret_of, subflows
from support.workspaces import (
    MODELS,
    aliases,
    full_log,
    stages_run,
    started,
    until,
)


def test_ui_shows_this_workspace_in_both_tools_and_lets_no_stranger_in(workspace, trained, browser, tmp_path):
    def shows(words):
        return until(lambda: words in browser.execute_script("return document.body.innerText"), ui, 90)

    log = tmp_path / "log"
    with started(workspace, "pcgflow", "ui", "--no-browser", "--port", 0, log=log) as ui:
        until(lambda: "To sign in" in log.read_text(), ui)
        mlflow, prefect = re.findall(r"http://127\.0\.0\.1:\d+", log.read_text())
        assert secret_of(workspace) not in log.read_text()
        assert (workspace / ".pcgflow/prefect_secret").stat().st_mode & 0o077 == 0
        assert_no_stranger_gets_in(mlflow, prefect, workspace)
        assert_a_change_takes_the_password(mlflow, workspace)

        (parent,) = retrainings(workspace)
        stages = subflows(workspace, parent)
        assert [run["name"] for run in stages] == [*stages_run(full_log(trained))[1:], "gate"]  # `check` is no flow.
        assert {run["state_name"] for run in [parent, *stages]} == {"Completed"}
        nodes = dict(ask_prefect(workspace, f"flow_runs/{parent['id']}/graph-v2")["nodes"])
        evaluate = next(run["id"] for run in stages if run["name"] == "evaluate")
        assert {nodes[found["id"]]["label"].split("@")[1] for found in nodes[evaluate]["parents"]} == set(MODELS)
        index = next(run["id"] for run in stages if run["name"] == "index")
        logs = ask_prefect(workspace, "logs/filter", {"logs": {"flow_run_id": {"any_": [index]}}})
        assert any("Data check" in found["message"] for found in logs)
        published = ask_prefect(workspace, "artifacts/filter", {})
        training = next(run["id"] for run in stages if run["name"] == f"train@{MODELS[1]}")
        of_training = {each["type"]: each["data"] for each in published if each["flow_run_id"] == training}
        assert {"parameter": "recipe.batch_size", "value": "32"} in json.loads(of_training["table"])
        assert of_training["progress"] == 100
        artifacts = {each["key"]: each for each in published if each["key"]}
        assert set(artifacts) == {"data-check", "leaderboard", "promotion-abnormal", "promotion-murmur"}
        assert (artifacts["leaderboard"]["type"], artifacts["leaderboard"]["flow_run_id"]) == ("table", parent["id"])

        browser.get(mlflow.replace("//", f"//{secret_of(workspace)}@") + "/version")  # As if typed into its dialog.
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


def assert_no_stranger_gets_in(mlflow, prefect, workspace):
    def post(url, **options):
        return requests.post(url, json={"max_results": 1}, timeout=60, **options)

    foreign = {"Origin": "http://example.invalid"}
    assert post(f"{prefect}/api/flow_runs/filter").status_code == 401
    assert post(f"{prefect}/api/flow_runs/filter", auth=("pcgflow", "guess")).status_code == 401
    assert (
        "access-control-allow-origin" not in requests.get(f"{prefect}/api/health", headers=foreign, timeout=60).headers
    )
    search = f"{mlflow}/api/2.0/mlflow/experiments/search"
    secret = tuple(secret_of(workspace).split(":"))
    assert [post(search, auth=auth).status_code for auth in (None, ("pcgflow", "guess"), secret)] == [401, 401, 200]
    for route in ("", "get-artifact?path=report.html", "ajax-api/2.0/mlflow/registered-models/search"):
        assert requests.get(f"{mlflow}/{route}", timeout=60).status_code == 401
    for headers in (foreign, {"Host": "example.invalid"}, {"Host": "192.168.0.7"}):
        assert post(search, headers=headers, auth=secret).status_code == 403


def assert_a_change_takes_the_password(mlflow, workspace):
    def ask(method, route, auth=None, api="api"):
        body = {"name": "pcgflow-abnormal", "alias": "staging", "version": "1"}
        return requests.request(
            method, f"{mlflow}/{api}/2.0/mlflow/{route}", json=body, auth=auth, timeout=60
        ).status_code

    alias = "registered-models/alias"
    refused = [ask("POST", alias), ask("POST", alias, api="ajax-api"), ask("POST", alias, ("pcgflow", "guess"))]
    assert {*refused, ask("POST", "model-versions/create"), ask("DELETE", "registered-models/delete")} == {401}
    assert "staging" not in aliases(workspace)
    assert ask("POST", alias, tuple(secret_of(workspace).split(":"))) == 200
    assert aliases(workspace)["staging"] == 1
