"""A team's own flow calls `retrain`, on a Prefect server that has short pages and stands behind a proxy."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

import pcgflow
from pcgflow.common.ports import answers, free_port
from support.guides import page
from support.servers import nginx
from support.sounds import write_graded_clinic
from support.workspaces import aliases, call, refusal, registry_of, set_models, set_params, started, until

PROXY = """
if ($http_x_team != "hearts") { set $stranger $http_upgrade-yes; }
if ($stranger = "-yes") { return 403; }
proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection;
"""
"""Prefect's events come over a WebSocket, which this lets in without the header."""


@pytest.fixture
def server(tmp_path):
    """Yields the server's own address, and the variables with which a client gets through the proxy."""
    home, port = tmp_path / "prefect", free_port()
    home.mkdir()
    url = f"http://127.0.0.1:{port}"
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
    settings = {"PREFECT_HOME": str(home), "PREFECT_SERVER_API_DEFAULT_LIMIT": "3"}
    with started(home, *command, log=home / "log", **settings) as process, nginx(home, url, PROXY) as proxy:
        until(lambda: answers(f"{url}/api/health"), process)
        variables = {"PREFECT_HOME": str(home), "PREFECT_API_URL": f"{proxy}/api"}
        yield f"{url}/api", variables | {"PREFECT_API_TLS_INSECURE_SKIP_VERIFY": "true"}


def listed(api, kind):
    items = []
    while more := requests.post(f"{api}/{kind}/filter", json={"offset": len(items)}, timeout=60).json():
        items += more
    return items


def paused(api):
    body = {"flow_runs": {"state": {"type": {"any_": ["PAUSED"]}}}}
    return requests.post(f"{api}/flow_runs/filter", json=body, timeout=60).json()


@pytest.mark.slow
def test_the_guides_flow_retrains_and_promotes_and_a_person_rolls_back(server, tmp_path):
    (api, variables), study = server, tmp_path / "study"
    pcgflow.init(study)
    set_models(study, "abnormal-energy_logistic")
    set_params(study, {"corpora.use": ["own"], "evaluate.resamples": 100, "promote.mode": "approve"})
    write_graded_clinic(study / "data/own", 20)
    assert "PREFECT_CLIENT_CUSTOM_HEADERS" in refusal(study, "pcgflow", "run", **variables)

    variables["PREFECT_CLIENT_CUSTOM_HEADERS"] = json.dumps({"X-Team": "hearts"})
    (guide,) = re.findall(r"```python\n(.*?)```", page("docs/unattended.md"), re.DOTALL)
    guide = guide.replace("timeout=", "poll_interval=1, timeout=")
    (tmp_path / "nightly.py").write_text(f"{guide}\nprint(*sorted(set(nightly('study/')['architecture'])))")
    with ThreadPoolExecutor() as pool:
        nightly = pool.submit(call, tmp_path, sys.executable, "nightly.py", **variables)
        until(lambda: nightly.result() if nightly.done() else paused(api))
        assert aliases(study) == {"challenger": 1, "champion": 2}
        review = {"run_input": {"approve": True, "reason": "the report is sound"}}
        resume = f"{api}/flow_runs/{paused(api)[0]['id']}/resume"
        # A flow stores its form a moment after it has paused, and Prefect rejects an answer until then.
        until(lambda: requests.post(resume, json=review, timeout=60).json()["status"] != "REJECT")
        printed = nightly.result().stdout
    assert printed.splitlines()[-1] == "energy_logistic no_audio_baseline shipped"
    assert aliases(study) == {"challenger": 1, "champion": 1, "previous": 2}
    assert "the report is sound" in registry_of(study).aliased("abnormal", "champion").tags["decision_reasons"]

    runs = listed(api, "flow_runs")
    assert {run["state_name"] for run in runs} == {"Completed"}
    (theirs,) = (run for run in runs if not run["parent_task_run_id"])
    training = next(run["id"] for run in runs if run["name"] == "train@abnormal-energy_logistic")
    expected = {"abnormal-energy_logistic", *(f"abnormal-energy_logistic fold {number}" for number in (1, 2, 3))}
    until(lambda: expected <= {run["name"] for run in listed(api, "task_runs") if run["flow_run_id"] == training})

    decision = pcgflow.rollback(study, reason="a complaint")
    assert (decision.task, decision.version, decision.outcome) == ("abnormal", 2, "restored")
    assert (decision.reasons[0], aliases(study)["champion"]) == ("a complaint", 2)

    cleaned = call(study, "pcgflow", "clean", "--days", 0, **variables).stdout
    assert f"removed {len(runs) - 1} flow runs" in cleaned
    assert [run["id"] for run in listed(api, "flow_runs")] == [theirs["id"]]
