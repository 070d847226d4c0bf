"""The installed package outside the checkout: light from a wheel, and whole from a git URL."""

import json
import sys
import tomllib

import onnx
import pytest
import requests

from support.environments import environment_of
from support.servers import serving
from support.sounds import write_study
from support.workspaces import CHECKOUT, GIT, call, copy_source, install, refusal

pytestmark = pytest.mark.slow
LIGHT = [line for line in (CHECKOUT / "requirements-light.txt").read_text().splitlines() if not line.startswith("#")]


def assert_serves_its_page(folder, pcgflow, file):
    with serving(folder, command=pcgflow) as url:
        assert "not a medical device" in requests.get(url, timeout=60).text
        assert requests.get(f"{url}/page/main.js", timeout=60).ok
        return requests.post(f"{url}/predict", data=file.read_bytes(), timeout=60).json()


def test_the_light_install(trained, tmp_path):
    assert set(LIGHT) < set(tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"])
    light = environment_of(LIGHT, tmp_path / "light")
    assert light.size < 540e6  # Python adds the compiled form of what it imports.
    wheel = next(trained.parent.glob("source/dist/*.whl"))
    call(tmp_path, sys.executable, "-m", "pip", "--python", light.python, "install", "--no-deps", wheel)
    pcgflow, study = light.python.with_name("pcgflow"), write_study(tmp_path / "study", patients=12, takes=1)
    file = study / "audio/2-0_AV.wav"

    row = json.loads(call(tmp_path, pcgflow, "predict", file, "--format", "jsonl").stdout)
    assert row == json.loads(call(tmp_path, "pcgflow", "predict", file, "--format", "jsonl").stdout)
    assert call(tmp_path, pcgflow, "predict", study, "--by", "patient").stdout.count("shipped-abnormal") == 12
    for method in ("network", "springer"):
        assert file.name in call(tmp_path, pcgflow, "segment", file, "--method", method).stdout
    assert json.loads(call(tmp_path, pcgflow, "evaluate", study, "--format", "json").stdout)["auroc"] == 1
    assert "The worst mistakes" in call(tmp_path, pcgflow, "evaluate", study, "--task", "gallop").stdout
    assert assert_serves_its_page(tmp_path, pcgflow, file) == {**row, "path": None}
    other_model = ["predict", file, "--model", trained / "data/models/abnormal/energy_svm"]
    for command in (["init", "new"], ["run"], ["export", "a.onnx"], ["predict", file, "--plot", "."], other_model):
        assert "is not installed; `pip install .`" in refusal(tmp_path, pcgflow, *command)
    assert not (tmp_path / "new").exists()


def test_installed_from_a_git_url(tmp_path):
    source = copy_source(tmp_path / "source")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        call(source, *GIT, *arguments)
    pcgflow = install(f"git+{source.as_uri()}", tmp_path / "environment")
    call(tmp_path, pcgflow, "init", "demo", "--demo")
    file = tmp_path / "demo/examples/simulated_murmur.wav"
    assert "shipped-murmur/" in call(tmp_path, pcgflow, "predict", file, "--task", "murmur").stdout
    assert assert_serves_its_page(tmp_path, pcgflow, file)["label"] == "abnormal"
    study = write_study(tmp_path / "study", patients=12, takes=1)
    call(tmp_path, pcgflow, "adapt", study, "--task", "gallop", "--out", "ours")
    call(tmp_path, pcgflow, "export", "ours.onnx", "--model", "ours")
    assert {entry.key: entry.value for entry in onnx.load(tmp_path / "ours.onnx").metadata_props}["task"] == "gallop"
