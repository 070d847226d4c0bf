import json
import os
import shutil
import signal
import sqlite3
import sys
from contextlib import closing

import pytest

from pcgflow.common.files import bytes_in
from pcgflow.common.text import size
from pcgflow.flows.history import delete_flow_runs
from pcgflow.registry import decisions
from pcgflow.upkeep.cleaning import clean
from pcgflow.upkeep.space import lack_of_space
from pcgflow.workspace.dvc_cache import announce_as_guest, why_shared
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import recorded_commits
from support.guides import AUTHOR
from support.sounds import write_heart
from support.workspaces import GIT, add_challenger, aliases, call, contents, registry_of, set_params, started, until

KILLED_AFTER_A_VERSION = """
import os, signal, mlflow, pcgflow.cli
mlflow.MlflowClient.delete_run = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
pcgflow.cli.main()
"""
ALL = ("clean", "--days", 0, "--versions", 0)


def test_clean_killed_half_way_and_repeated_frees_only_what_nothing_refers_to(workspace):
    call(workspace, *GIT, "tag", "first")
    tagged, registry = contents(workspace / "data/models"), registry_of(workspace)
    add_challenger(workspace, shuffled=True)
    call(workspace, "dvc", "commit", "--force", "train@abnormal-energy_svm")
    call(workspace, *GIT, "checkout", "dvc.lock")  # No commit and no recorded run ever has this model.
    add_challenger(workspace)
    call(workspace, "dvc", "commit", "--force", "train@abnormal-energy_svm")
    decisions.force(registry, registry.resolve("abnormal", "3"))
    theirs = registry.client.create_run(registry.experiment, run_name="a person's own")
    registry.client.set_terminated(theirs.info.run_id)
    own = write_heart(workspace / "data/own/normal/a.wav")
    checkpoint = write_heart(workspace / ".pcgflow/checkpoints/of-a-model-that-is-gone")
    parts = [workspace / name for name in (".dvc/cache", "mlartifacts")]
    before = list(map(bytes_in, parts))

    said = call(workspace, "pcgflow", *ALL, "--dry-run").stdout
    assert "would remove 1 versions and 1 runs" in said
    assert "would remove 11 flow runs" in said
    assert (list(map(bytes_in, parts)), checkpoint.exists()) == (before, True)

    call(workspace, sys.executable, "-c", KILLED_AFTER_A_VERSION, *ALL, status=-signal.SIGKILL)
    assert "removed 0 versions and 1 runs" in call(workspace, "pcgflow", *ALL).stdout
    assert all(bytes_in(part) < earlier for part, earlier in zip(parts, before, strict=True))
    assert recorded_commits(Workspace.at(workspace)) == {
        version.commit for task in registry.tasks() for version in registry.versions(task) if version.commit
    }
    assert (own.exists(), checkpoint.exists()) == (True, False)
    assert [version.number for version in registry.versions("abnormal")] == [3, 1]
    assert registry.client.get_run(theirs.info.run_id).info.lifecycle_stage == "active"
    with closing(sqlite3.connect(workspace / ".pcgflow/prefect/prefect.db")) as database:
        assert database.execute("SELECT id FROM flow_run UNION SELECT id FROM artifact").fetchall() == []

    decisions.roll_back(registry, "abnormal")
    assert aliases(workspace)["champion"] == 1
    assert "pcgflow-abnormal/1" in call(workspace, "pcgflow", "predict", "examples").stdout
    call(workspace, *GIT, "checkout", "--force", "first")
    shutil.rmtree(workspace / "data/models")
    call(workspace, "dvc", "checkout", "--force")
    assert contents(workspace / "data/models") == tagged


@pytest.mark.parametrize("by", ["setting", "link"])
def test_a_cache_that_two_workspaces_use_is_shared_for_both(tmp_path, by):
    host, guest = (Workspace.at(tmp_path / name) for name in ("host", "guest"))
    for folder in (host.home / ".dvc/cache", guest.home / ".dvc"):
        folder.mkdir(parents=True)
    if by == "link":
        (guest.home / ".dvc/cache").symlink_to(host.home / ".dvc/cache")
    else:
        (guest.home / ".dvc/config.local").write_text("[cache]\ndir = ../../host/.dvc/cache\n")
    assert why_shared(host) is None
    announce_as_guest(guest)
    assert "outside the workspace" in why_shared(guest)
    assert str(guest.home) in why_shared(host)
    assert why_shared(Workspace.at(shutil.copytree(host.home, tmp_path / "copy"))) is None


def test_a_run_needs_room(workspace):
    place = Workspace.at(workspace)
    assert lack_of_space(place, load_params(place.params)) is None
    set_params(workspace, {"retention.min_free_gb": shutil.disk_usage(os.curdir).total})
    assert "pcgflow clean" in lack_of_space(place, load_params(place.params))


@pytest.mark.slow
def test_a_running_experiment_a_stash_and_a_commit_with_broken_params_keep_their_data(tmp_path):
    def cleaned():
        return next(clean(Workspace.at(folder), params, delete_flow_runs))  # There is no registry.

    def train(seed):
        set_params(folder, {"train.seed": seed})
        call(folder, "dvc", "repro", "train")

    folder, go = tmp_path / "lab", tmp_path / "go"
    copy_template(folder)
    params = load_params(folder / "params.yaml")
    wait = f"touch {go}.waiting; until test -e {go}; do sleep 0.1; done"
    stages = {
        "train": {"cmd": "md5sum params.yaml > model", "params": ["train.seed"], "outs": ["model"]},
        "wait": {"cmd": wait, "deps": ["model"]},
    }
    (folder / "dvc.yaml").write_text(json.dumps({"vars": ["params.yaml"], "stages": stages}))
    call(folder, "git", "init")
    call(folder, "dvc", "init")
    train(1)
    good, model = (folder / "params.yaml").read_text(), (folder / "model").read_text()
    for text in ("broken: [", good):
        (folder / "params.yaml").write_text(text)
        if text == good:
            train(2)  # No commit ever has this model.
            train(3)
        call(folder, *GIT, "add", ".")
        call(folder, *GIT, "commit", "-m", "Change")
    assert cleaned() == f"DVC's cache: removed {size(len(model))}"
    assert model in [file.read_text() for file in folder.glob(".dvc/cache/files/md5/*/*")]

    train(5)
    stashed = (folder / "model").read_text()
    call(folder, *GIT, "stash")
    call(folder, "dvc", "checkout", "--force")
    cleaned()
    assert stashed in [file.read_text() for file in folder.glob(".dvc/cache/files/md5/*/*")]

    command = ["dvc", "exp", "run", "--temp", "-S", "train.seed=4", "--name", "four"]
    with started(folder, *command, log=tmp_path / "log", **AUTHOR) as experiment:
        until((tmp_path / "go.waiting").exists, experiment)
        assert cleaned() == "DVC's cache: left alone, as an experiment is running"
        go.touch()
        assert experiment.wait(400) == 0
    call(folder, "dvc", "exp", "apply", "four")
    assert (folder / "model").read_text() == call(folder, "md5sum", "params.yaml").stdout
