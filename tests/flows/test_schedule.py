"""Retraining that nobody watches: on pcgflow's own schedule, and on a work pool."""

import re
import shlex
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd

from pcgflow.common.ports import free_port
from support.servers import TOKEN, api_of, ask_prefect, retrainings, secret_of, subflows, webhook
from support.sounds import write_clinic
from support.workspaces import (
    CHECKOUT,
    WARM,
    aliases,
    call,
    contents,
    full_log,
    registry_of,
    set_params,
    stages_run,
    started,
    until,
)


def test_a_schedule_survives_a_failure_retrains_on_new_recordings_promotes_and_tells(workspace, tmp_path):
    def finished(state):
        return [run for run in retrainings(workspace) if run["deployment_id"] and run["state_type"] == state]

    def bring_the_next_run_forward():
        """A cron line counts in minutes, so the run that Prefect has made from it is moved to now."""
        run = until(lambda: finished("SCHEDULED"), schedule)[0]
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}
        ask_prefect(workspace, f"flow_runs/{run['id']}/set_state", {"state": state, "force": True})

    features = contents(workspace / "data/features")
    splits = pd.read_parquet(workspace / "data/recordings.parquet")["split"]
    write_clinic(workspace / "data/own")
    table, log = workspace / "data/own/labels.csv", tmp_path / "log"
    labels = table.read_text()
    table.write_text(labels.replace(",normal,001", ",nromal,001"))
    set_params(workspace, {"retention.on_schedule": True})
    in_half_a_day = (datetime.now(ZoneInfo("Asia/Kolkata")).hour + 12) % 24
    command = ["pcgflow", "schedule", "--cron", f"0 {in_half_a_day} * * *", "--timezone", "Asia/Kolkata"]
    variables = WARM | {"PREFECT_RUNNER_POLL_FREQUENCY": "2", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5"}
    variables["ALL_PROXY"] = f"socks5://127.0.0.1:{free_port()}"  # All traffic is local, so it is never asked.
    with (
        webhook() as (address, texts),
        started(workspace, *command, log=log, PCGFLOW_WEBHOOK_URL=address, **variables) as schedule,
    ):
        until(lambda: "Retraining at" in log.read_text(), schedule)
        bring_the_next_run_forward()
        until(lambda: texts, schedule)
        table.write_text(labels)
        assert "'nromal' (1, from line 3)" in until(lambda: finished("FAILED"), schedule)[0]["state"]["message"]
        bring_the_next_run_forward()
        (completed, *_) = until(lambda: finished("COMPLETED"), schedule)
        states = {run["name"]: run["state_name"] for run in subflows(workspace, completed)}
        status = call(workspace, "pcgflow", "status").stdout
    assert (states["download@own"], states["gate"], "download@simulated" in states) == ("Completed", "Completed", False)
    assert "Champion: pcgflow-abnormal/2 (energy_svm)" in status
    assert re.search(r"^Next run: \d{4}-", status, re.MULTILINE)

    assert log.read_text().count(f" {in_half_a_day:02d}:00") >= 3
    *failures, promotion = texts
    assert failures
    assert all("The run failed: `Stage download@own`" in text and "nromal" not in text for text in failures)
    assert "`pcgflow-abnormal/2 (energy_svm)` was promoted" in promotion
    assert "Drift for pcgflow-abnormal/1: 80 new recordings of 80 people differ clearly" in log.read_text()
    assert log.read_text().count("nromal") == len(failures)
    assert not any(TOKEN.encode() in file.read_bytes() for file in [log, *workspace.glob(".pcgflow/[lp]*/*.*")])

    assert aliases(workspace) == {"previous": 1, "challenger": 2, "champion": 2}
    assert len(registry_of(workspace).versions("abnormal")) == 2
    assert stages_run(full_log(workspace)).count("train@abnormal-energy_svm") == 1
    for words in ("80 added", "Featurizing 80 of", "DVC's cache: removed"):
        assert words in full_log(workspace)
    assert features.items() < contents(workspace / "data/features").items()
    assert pd.read_parquet(workspace / "data/recordings.parquet")["split"][: len(splits)].equals(splits)


def test_the_manuals_work_pool_runs_the_pipeline_and_ends_a_run_that_was_left_pending(workspace, tmp_path):
    manual = (CHECKOUT / "docs/unattended.md").read_text(encoding="utf-8")
    create, deploy, worker = (shlex.split(line) for line in re.findall(r"^\$ (prefect .*)", manual, re.MULTILINE))
    deploy = [word.replace("$PWD", str(workspace)) for word in deploy]
    serving = "import pathlib, time; from pcgflow.flows.runtime.prefect_server import *\n"
    serving += "with prefect_api(Workspace.find()): print('up', flush=True); time.sleep(900)"
    with started(workspace, "python", "-c", serving, log=tmp_path / "server.log") as server:
        until(lambda: "up" in (tmp_path / "server.log").read_text(), server)
        variables = {"PREFECT_API_URL": api_of(workspace), "PREFECT_API_AUTH_STRING": secret_of(workspace)}
        variables["PREFECT_HOME"] = str(tmp_path / "prefect")
        call(workspace, *create, **variables)
        call(workspace, *deploy, **variables)
        (deployment,) = ask_prefect(workspace, "deployments/filter", {})
        route = f"deployments/{deployment['id']}/create_flow_run"
        left, asked = (ask_prefect(workspace, route, {"state": {"type": state}}) for state in ("PENDING", "SCHEDULED"))
        call(tmp_path, *worker, "--run-once", **variables)
        states = {run["id"]: run["state_type"] for run in retrainings(workspace)}
        assert (states[left["id"]], states[asked["id"]]) == ("CRASHED", "COMPLETED")
        assert [run["name"] for run in subflows(workspace, asked)] == ["gate"]  # No stage had work.
