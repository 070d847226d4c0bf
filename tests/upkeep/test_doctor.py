import shutil

import pytest
import torch

from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.architectures.layers import fft_convolution
from pcgflow.upkeep import doctor
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.paths import Workspace
from support.downloads import file_server
from support.workspaces import call, set_params


def failures(findings):
    return [finding.text for finding in findings if finding.state == "FAILED"]


def test_a_sound_machine_passes_with_every_network_and_asks_no_address(workspace):
    with file_server(b"") as (mirror, asked):
        lines = call(workspace, "pcgflow", "doctor", "--train", PCGFLOW_MIRROR=mirror).stdout.splitlines()
    assert {line.split()[1] for line in lines} == {"install", "model", "device", "disk", "git", "workspace", "training"}
    classic = {name for name in ARCHITECTURES if name.startswith(("psd_", "energy_"))} - {"psd_cnn"}
    assert {line.split()[2] for line in lines if " training " in line} == {
        *ARCHITECTURES,
        "raw_cnn_lstm_tuned",
    } - classic
    assert asked == []


@pytest.mark.slow
def test_a_wrong_gradient_fails(monkeypatch):
    right = fft_convolution._Correlate.backward

    def wrong(context, gradient):
        of_signal, of_kernel, of_bias = right(context, gradient)
        return of_signal, of_kernel * 1.1, of_bias

    monkeypatch.setattr(fft_convolution._Correlate, "backward", staticmethod(wrong))
    first = next(finding for finding in doctor.check_training("cpu", "auto") if finding.state == "FAILED")
    assert first.text.startswith("raw_cnn on cpu: the gradient of layers.0.weight differs from the CPU's by 10%")


@pytest.mark.slow
def test_each_failure_has_its_line_and_the_others_go_on(tmp_path):
    copy_template(tmp_path)
    set_params(tmp_path, {"train.sed": 1})
    done = call(tmp_path, "pcgflow", "doctor", "--device", f"cuda:{torch.cuda.device_count()}", status=1)
    failed = [line.split()[1] for line in done.stdout.splitlines() if "FAILED" in line]
    assert failed == ["device", "git", "workspace", "pipeline"]
    assert "did you mean seed?" in done.stdout


def test_the_download_addresses_are_asked_for_one_file_each(tmp_path, monkeypatch):
    copy_template(tmp_path)
    with file_server(b"PK", [b"PK", 404, 404, b"<html>"]) as (mirror, asked):
        monkeypatch.setenv("PCGFLOW_MIRROR", mirror)
        found = failures(doctor.check_network(Workspace.at(tmp_path)))
    assert [text.split(";")[0] for text in found] == [
        "pascal: 127.0.0.1 answered 404",
        "michigan: 127.0.0.1 sent a web page",
    ]
    assert len(asked) == 4


@pytest.mark.parametrize(("setting", "fails"), [("true", False), ("false", True)])
def test_a_repository_is_missed_only_where_dvc_expects_one(tmp_path, setting, fails):
    copy_template(tmp_path)
    (tmp_path / ".dvc").mkdir(exist_ok=True)
    (tmp_path / ".dvc/config").write_text(f"[core]\nno_scm = {setting}\n")
    assert bool(failures(doctor.check_git(Workspace.at(tmp_path)))) == fails


def test_without_git(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert "install git" in failures(doctor.check_git(Workspace.at(tmp_path)))[0]
    assert failures(doctor.check_git(None)) == []
