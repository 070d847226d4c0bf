"""A run is killed and starved at every stage, and must end with the bytes of one that was not."""

import os
import shutil
import signal
import subprocess

import pytest

from pcgflow.flows.registry.loading import find_predictor
from support.workspaces import (
    aliases,
    call,
    contents,
    copy_workspace,
    processes_in,
    refusal,
    set_params,
    started,
    until,
)

RESULTS = ("data/raw", "data/features", "data/models", "data/scores", "reports/predictions")


def assert_champion_answers(folder, monkeypatch):
    with monkeypatch.context() as there:
        there.chdir(folder)
        assert find_predictor("abnormal", None).of_file(folder / "examples/simulated_murmur.wav").label == "abnormal"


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
        "training": lambda: "ex/s" in log.read_text(),
    }
    for name, reached in moments.items():
        with started(workspace, "pcgflow", "run", log=log) as run:
            until(reached, run)
            # Once only the top process: what it started must notice, and go too.
            (os.kill if name == "training" else os.killpg)(run.pid, signal.SIGKILL)
            assert processes_in(workspace, wait=True) == []
        assert_champion_answers(workspace, monkeypatch)
    call(workspace, "pcgflow", "run")
    assert_same_results(workspace, trained)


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
        until(lambda: "Running stage 'featurize'" in log.read_text(), run)
        with pytest.raises(OSError, match="No space"), (small_disk / "ballast").open("wb", buffering=0) as ballast:
            while ballast.write(bytes(2**20)):
                pass
        assert run.wait(400) == 1
        assert "The disk is full" in log.read_text().splitlines()[-1]
        assert "Traceback" not in log.read_text()
    assert_champion_answers(workspace, monkeypatch)
    (small_disk / "ballast").unlink()
    call(workspace, "pcgflow", "run")
    assert_same_results(workspace, trained)


def test_a_corpus_that_cannot_be_had_stops_the_run_with_the_ways_out(workspace):
    set_params(workspace, {"corpora.use": ["michigan"]})
    last_line = refusal(workspace, "pcgflow", "run")
    assert last_line.startswith("pcgflow: Stage download@michigan: Could not get michigan")
    assert "PCGFLOW_MIRROR" in last_line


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
