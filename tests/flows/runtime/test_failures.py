"""A run is killed and starved at every stage, and must end with the bytes of one that was not."""

import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest

from pcgflow.common.ports import free_port
from pcgflow.registry.loading import find_classifier
from support.servers import webhook
from support.workspaces import (
    aliases,
    call,
    contents,
    copy_workspace,
    full_log,
    processes_in,
    registry_of,
    set_params,
    started,
    until,
)

RESULTS = ("data/raw", "data/features", "data/models", "data/scores", "reports/predictions")


def assert_champion_answers(folder, monkeypatch):
    with monkeypatch.context() as there:
        there.chdir(folder)
        assert find_classifier("abnormal", None).of_file(folder / "examples/simulated_murmur.wav").label == "abnormal"


def assert_same_results(folder, trained):
    for part in RESULTS:
        assert contents(folder / part) == contents(trained / part), part
    assert aliases(folder) == aliases(folder, "murmur") == {"challenger": 1, "champion": 1}


def test_kill_9_during_download_featurization_and_training(workspace, trained, tmp_path, monkeypatch):
    for part in (".dvc/cache", "data/raw/simulated", "data/features", "data/models/murmur"):
        shutil.rmtree(workspace / part)
    log = tmp_path / "log"
    moments = {
        "download": lambda: any((workspace / "data/raw").glob(".simulated.partial/audio/*")),
        "featurization": lambda: any((workspace / "data/features").glob("*/*")),
        "training": lambda: "ex/s" in full_log(workspace),
    }
    for name, reached in moments.items():
        with started(workspace, "pcgflow", "run", log=log) as run:
            until(reached, run)
            # Once only the top process: what it started must notice, and go too.
            (os.kill if name == "training" else os.killpg)(run.pid, signal.SIGKILL)
            assert processes_in(workspace, wait=True) == []
        assert_champion_answers(workspace, monkeypatch)
    assert "crashed: its process is gone" in call(workspace, "pcgflow", "status").stdout
    with webhook() as (address, texts):
        call(workspace, "pcgflow", "run", PCGFLOW_WEBHOOK_URL=address)
    assert len(texts) == 1
    assert "The run failed: `It was killed" in texts[0]
    assert_same_results(workspace, trained)
    with closing(sqlite3.connect(workspace / ".pcgflow/prefect/prefect.db")) as database:
        states = [state for (state,) in database.execute("SELECT state_type FROM flow_run")]
    assert (set(states), states.count("CRASHED")) == ({"COMPLETED", "CRASHED"}, 2 * len(moments))
    registry = registry_of(workspace)
    assert {run.info.status for run in registry.client.search_runs([registry.experiment])} == {"FINISHED", "KILLED"}


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system takes root on Linux")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(trained, small_disk, tmp_path, monkeypatch):
    workspace, log = copy_workspace(trained, small_disk / "workspace"), tmp_path / "log"
    assert_champion_answers(workspace, monkeypatch)
    for part in (".dvc/cache", "data/features"):
        shutil.rmtree(workspace / part)
    with started(workspace, "pcgflow", "run", log=log) as run:
        until(lambda: "Running stage 'featurize'" in full_log(workspace), run)
        with pytest.raises(OSError, match="No space"), (small_disk / "ballast").open("wb", buffering=0) as ballast:
            while ballast.write(bytes(2**20)):
                pass
        assert run.wait(400) == 1
        assert "The disk is full" in log.read_text().splitlines()[-1]
        assert "Traceback" not in log.read_text()
    cleaned = subprocess.run(["pcgflow", "clean"], cwd=workspace, capture_output=True, text=True)
    assert (len(cleaned.stdout.splitlines()), "Traceback" in cleaned.stderr) == (4, False), cleaned
    assert_champion_answers(workspace, monkeypatch)
    (small_disk / "ballast").unlink()
    call(workspace, "pcgflow", "run")
    assert_same_results(workspace, trained)


def test_a_download_is_retried_and_then_stops_the_run_with_the_ways_out_once(workspace):
    set_params(workspace, {"corpora.use": ["michigan"]})
    done = call(workspace, "pcgflow", "run", "--verbose", status=1, PCGFLOW_MIRROR=f"http://127.0.0.1:{free_port()}")
    last_line = done.stderr.splitlines()[-1]
    assert last_line.startswith("pcgflow: Stage download@michigan: Could not get michigan")
    assert "PCGFLOW_MIRROR" in last_line
    assert done.stderr.count("Could not get") == 1
    with closing(sqlite3.connect(workspace / ".pcgflow/prefect/prefect.db")) as database:
        retries = database.execute("SELECT count(*) FROM log WHERE message LIKE '%Retry _/2 will start%'").fetchone()
        failures = database.execute("SELECT message FROM flow_run_state WHERE type = 'FAILED'").fetchall()
    assert retries == (2,)
    assert ["Could not get michigan" in message for (message,) in failures] == [True, True]  # The stage and its parent.


def test_of_two_runs_started_at_once_one_works_and_one_says_why_not(workspace, tmp_path):
    logs = [tmp_path / "first", tmp_path / "second"]
    with (
        started(workspace, "pcgflow", "run", log=logs[0]) as first,
        started(workspace, "pcgflow", "run", log=logs[1]) as second,
    ):
        statuses = [first.wait(400), second.wait(400)]
    assert sorted(statuses) == [0, 1]
    assert "Another run" in logs[statuses.index(1)].read_text()
    assert "unchanged" in logs[statuses.index(0)].read_text()
