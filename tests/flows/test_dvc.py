import json
import os
import shutil
import signal

import pytest

from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.flows.segment import train_segmenter
from pcgflow.workspace.fingerprints import training_digest
from pcgflow.workspace.locks import exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.workspaces import (
    CHECKOUT,
    FOLDERS,
    GIT,
    aliases,
    call,
    contents,
    processes_in,
    refusal,
    registry_of,
    set_params,
    stages_run,
    started,
    until,
)


def test_a_second_run_needs_no_stage_or_server_until_the_gate_has_work(workspace):
    done = call(workspace, "pcgflow", "run")
    assert done.stderr == ""
    assert done.stdout.count(": unchanged") == 2
    set_params(workspace, {"promote.margin": 0.03})
    shown = call(workspace, "pcgflow", "run", "--verbose").stderr
    assert stages_run(shown) == ["check", "register"]
    assert shown.count("  unchanged\n") == 8


def test_an_experiment_retrains_only_the_architecture_that_it_changes(workspace):
    change = "architectures.energy_svm.budgets.demo.examples=200"
    identity = {f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}
    done = call(workspace, "dvc", "exp", "run", "-S", change, **identity)
    assert processes_in(workspace) == []
    assert stages_run(done.stdout) == ["check", "train@abnormal-energy_svm", "evaluate", "register"]
    assert aliases(workspace) == {"champion": 1, "challenger": 1}
    registry = registry_of(workspace)
    training, parent, *_ = registry.client.search_runs([registry.experiment])
    assert training.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert parent.info.run_name.startswith("dvc ")


def copy_of_the_code(folder):
    """A pcgflow that takes the place of the installed one when `folder` is on PYTHONPATH."""
    code = shutil.copytree(CHECKOUT / "src/pcgflow", folder / "pcgflow")
    for part in FOLDERS:
        shutil.copytree(CHECKOUT / part, code / part)
    return code


def test_a_second_repro_trains_and_registers_nothing_even_after_a_comment_in_every_source_file(workspace, tmp_path):
    code = copy_of_the_code(tmp_path / "code")
    for file in code.rglob("*.py"):
        file.write_text(f"# A comment.\n\n{file.read_text()}\n# Another.\n")
    assert stages_run(call(workspace, "dvc", "repro", PYTHONPATH=str(code.parent)).stdout) == ["check", "register"]
    assert len(registry_of(workspace).versions("abnormal")) == 1


def test_a_change_to_one_papers_code_reaches_only_its_models(workspace, tmp_path):
    code = copy_of_the_code(tmp_path / "code")
    compute_nothing_here = ["common/errors", "common/progress", "models/architectures/catalog", "serving/server"]
    for name in ["models/architectures/alam", "models/training/augmentation/augmenter", *compute_nothing_here]:
        with (code / f"{name}.py").open("a") as file:
            file.write("CHANGED = True\n")
    call(workspace, "dvc", "repro", "check", PYTHONPATH=str(code.parent))
    changed = [line[:-1] for line in call(workspace, "dvc", "status").stdout.splitlines() if line[0].isalpha()]
    assert changed == ["check", "train@murmur-spectrogram_cnn", "register"]
    params = load_params(workspace / "params.yaml")
    assert training_digest(params.plan("murmur", "psd_svm")) != training_digest(params.plan("murmur", "psd_svm_poly"))


@pytest.mark.usefixtures("running_prefect")
def test_a_second_clone_pulls_and_registers_without_training(workspace, tmp_path):
    call(workspace, "dvc", "remote", "add", "--default", "shelf", tmp_path / "remote")
    call(workspace, *GIT, "commit", "--all", "-m", "Add a remote")
    call(workspace, "dvc", "push")
    call(tmp_path, "git", "clone", workspace, "clone")
    call(tmp_path / "clone", "dvc", "pull")
    assert stages_run(call(tmp_path / "clone", "dvc", "repro").stdout) == ["check", "register"]
    assert contents(tmp_path / "clone/data/models") == contents(workspace / "data/models")
    assert aliases(tmp_path / "clone") == {"challenger": 1}
    predictions = call(tmp_path / "clone", "pcgflow", "predict", "examples", "--model", "challenger").stdout
    assert "pcgflow-abnormal/1" in predictions


def test_a_bad_parameter_stops_the_run_before_any_work(workspace):
    set_params(workspace, {"index.sed": 1, "corpora.simulated.patients": 50})
    assert "index.sed is not a parameter; did you mean seed?" in refusal(workspace, "pcgflow", "run")
    done = call(workspace, "dvc", "repro", status=255)
    assert stages_run(done.stdout) == ["check"]
    assert "did you mean seed?" in done.stderr


def test_a_bare_dvc_repro_stays_out_between_the_stages_of_another_run(workspace):
    with exclusive(Workspace.at(workspace)):
        assert "Another run" in call(workspace, "dvc", "repro", status=255).stderr


@pytest.mark.parametrize("command", [("dvc", "repro"), ("pcgflow", "run", "--verbose")], ids=" ".join)
def test_a_run_keeps_others_out_and_leaves_no_process_after_ctrl_c(workspace, tmp_path, command):
    set_params(workspace, {"architectures.spectrogram_cnn.budgets.demo": {"examples": 10**8}})
    log = tmp_path / "log"
    with started(workspace, *command, log=log) as run:
        until(lambda: "ex/s" in log.read_text(), run)
        assert sum("pcgflow.flows.runtime.prefect_server" in words for words in processes_in(workspace)) == 1
        assert "Another run" in refusal(workspace, "pcgflow", "run")
        assert "is busy" in call(workspace, "dvc", "repro", status=255).stderr  # DVC's own lock on a running stage.
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(120) != 0
    assert processes_in(workspace, wait=True) == []
    assert "Traceback" not in log.read_text()


def test_the_pipeline_segments_with_the_network_when_asked(workspace):
    set_params(workspace, {"segment.method": "network"})
    place = Workspace.at(workspace)
    train_segmenter.fn(place, load_params(place.params).segment)
    assert json.loads((workspace / "reports/segmenter.json").read_text())["segmenter"]["f1"]["simulated"] > 0.95
    assert isinstance(load_segmenter(place.segmenter), NetworkSegmenter)
