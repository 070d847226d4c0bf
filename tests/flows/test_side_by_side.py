"""Trainings that run at once give the bytes of those that ran in turn."""

import shutil

import psutil
import pytest

from support.clusters import dask_cluster
from support.workspaces import MODELS, WARM, call, contents, registry_of, set_params, stages_run, started, until

STAGES = [f"train@{name}" for name in MODELS]


def forget_the_models(workspace):
    for part in (".dvc/cache", "data/models"):
        shutil.rmtree(workspace / part)


def assert_same_models(workspace, trained):
    for part in ("data/models", "data/scores"):
        assert contents(workspace / part) == contents(trained / part)
    assert list((workspace / ".pcgflow/checkpoints").iterdir()) == []


@pytest.mark.usefixtures("running_prefect")
def test_on_this_machines_cores(workspace, trained):
    set_params(workspace, {"train.jobs": 2})
    done = call(workspace, "dvc", "repro", "--force", "--single-item", *STAGES)
    assert [done.stderr.count(f"{name} is trained") for name in MODELS] == [1, 1]
    assert_same_models(workspace, trained)
    registry = registry_of(workspace)
    last = registry.client.search_runs([registry.experiment], f"run_name = '{MODELS[1]}'")[0]
    assert last.data.tags["device"] == "cpu"
    assert len(registry.client.get_metric_history(last.info.run_id, "val_loss")) == 4


@pytest.mark.usefixtures("running_prefect")
def test_what_the_run_cache_restores_is_not_trained_beside_the_others(workspace, trained):
    def repro(*examples):
        budgets = (f"architectures.{name.partition('-')[2]}.budgets.demo.examples" for name in MODELS)
        set_params(workspace, {"train.jobs": 2, **dict(zip(budgets, examples, strict=True))})
        return call(workspace, "dvc", "repro", *STAGES)

    assert repro(200, 64).stderr.count("is trained after") == 2
    done = repro(250, 3000)
    assert stages_run(done.stdout) == ["check", STAGES[0]]
    assert "is trained after" not in done.stderr
    assert contents(workspace / "data/models/murmur") == contents(trained / "data/models/murmur")


@pytest.mark.usefixtures("running_prefect")
def test_one_that_the_kernel_kills_leaves_the_other_to_finish(workspace, tmp_path):
    def workers():
        """The forks of the stage's fork, once it has both. They all have the warm parent's command line."""
        here = [found for found in psutil.process_iter(["cwd", "cmdline"]) if found.info["cwd"] == str(workspace)]
        forks = [found for found in here if "preload" in found.info["cmdline"]]
        return forks[2:] if list(workspace.glob(".pcgflow/checkpoints/*.lock")) and len(forks) == 4 else []

    set_params(workspace, {"train.jobs": 2, "architectures.spectrogram_cnn.budgets.demo": {"examples": 64}})
    log = tmp_path / "log"
    with started(workspace, "dvc", "repro", "--force", "--single-item", *STAGES, log=log) as run:
        until(workers, run)[0].kill()
        assert run.wait(600) == 255
    assert [log.read_text().count(words) for words in ("failed after", "is trained after", "was killed")] == [1, 1, 1]
    assert len(list(workspace.glob(".pcgflow/checkpoints/*.result"))) == 1


@pytest.mark.usefixtures("running_prefect")
def test_on_the_workers_with_a_gpu_one_of_which_is_lost(workspace, trained, tmp_path):
    def training_worker():
        assert not workers["plain"].children()
        return next((worker for worker in workers.values() if worker.children()), None)

    forget_the_models(workspace)
    with dask_cluster(tmp_path, ["gpu-a", "gpu-b", "plain"]) as (cluster, workers):
        command = ["dvc", "repro", "--single-item", *STAGES]
        address = cluster.scheduler.address
        with started(workspace, *command, log=tmp_path / "log", PCGFLOW_DASK_SCHEDULER=address, **WARM) as run:
            until(training_worker, run).kill()
            assert run.wait(600) == 0
    assert [(tmp_path / "log").read_text().count(f"{name} is trained") for name in MODELS] == [1, 1]
    assert_same_models(workspace, trained)
