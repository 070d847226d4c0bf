"""A researcher's custom network and variants, from docs/own-network.md to a served model."""

import csv
import io
import json
import os
import re
import shlex

import pytest
import requests
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.models.training.custom_check import check_custom_network
from pcgflow.workspace.fingerprints import plan_digest
from pcgflow.workspace.params import check_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.templates import TEMPLATE
from support.clusters import dask_cluster
from support.servers import serving
from support.workspaces import CHECKOUT, GIT, call, copy_workspace, registry_of, set_models, set_params

GUIDE = (CHECKOUT / "docs/own-network.md").read_text(encoding="utf-8")
(NETWORK,) = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
(ENTRIES,) = map(YAML(typ="safe").load, re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL))


def params_with(**architectures):
    content = YAML(typ="safe").load(TEMPLATE / "params.yaml")
    content["architectures"] |= ENTRIES["architectures"] | architectures
    return check_params(content, "params.yaml")


def test_a_variant_changes_only_what_it_states():
    params = params_with(short={"like": "slow_cnn", "cut": {"seconds": 3}, "budgets": {"demo": {"examples": 7}}})
    base, short = params.plan("murmur", "psd_cnn"), params.plan("murmur", "short")
    assert (short.architecture, short.layers, short.budget) == ("short", base.layers, base.budget)
    cut = base.recipe.cut.model_copy(update={"seconds": 3})
    assert short.recipe == base.recipe.model_copy(update={"like": "psd_cnn", "learning_rate": 0.0003, "cut": cut})
    assert params.plan("murmur", "short", "demo").budget.examples == 7


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"a": {"like": "psd_cn"}}, "did you mean psd_cnn"),
        ({"a": {"like": "b"}, "b": {"like": "a"}}, "is like itself"),
        ({"shipped": {"like": "psd_cnn"}}, "a row that every leaderboard has"),
        ({"a": {"like": "psd_cnn", "options": {"width": 2}}}, "constructor of a `network`"),
    ],
)
def test_an_impossible_variant_is_named(entries, message):
    with pytest.raises(PcgflowError, match=message):
        params_with(**entries)


def test_an_edit_of_the_code_or_of_its_imports_retrains_and_a_comment_does_not(tmp_path):
    def digests(network, blocks):
        (tmp_path / "my_nets.py").write_text("from parts.blocks import WIDTH\n" + network)
        (tmp_path / "parts").mkdir(exist_ok=True)
        (tmp_path / "parts/blocks.py").write_text(blocks)
        return [
            plan_digest(Workspace.at(tmp_path), params_with().plan("murmur", name)) for name in ("mine", "slow_cnn")
        ]

    mine, other = digests(NETWORK, "WIDTH = 1")
    assert digests(NETWORK + "# A comment.\n", "WIDTH = 1  # Another.") == [mine, other]
    for changed in (digests(NETWORK.replace("ReLU", "GELU"), "WIDTH = 1"), digests(NETWORK, "WIDTH = 2")):
        assert changed[0] != mine and changed[1] == other


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Small", "class Smal", "has no class Small; did you mean Smal"),
        ("from torch import nn", "import torhc", r"my_nets\.py, line 1: ModuleNotFoundError"),
        (".transpose(1, 2)", "", r"batch of the shape \(5, .* at my_nets\.py, line 18: RuntimeError"),
        ("Linear(width, 1)", "Linear(width, 2)", r"returns the shape \(5, 2\)"),
        (
            "        return self",
            "        frames = frames if frames.sum() > 0 else -frames\n        return self",
            "ONNX",
        ),
    ],
)
def test_a_mistake_is_found_on_one_batch(tmp_path, old, new, message):
    (tmp_path / "my_nets.py").write_text(NETWORK.replace(old, new))
    with pytest.raises(PcgflowError, match=message) as error:
        check_custom_network(params_with().plan("murmur", "mine"), tmp_path)
    assert len(str(error.value)) < 600


@pytest.mark.usefixtures("running_prefect")
def test_the_guide_from_an_installed_wheel(trained, shared, tmp_path):
    """The copy of the trained demo stands for the guide's first two commands."""
    workspace = copy_workspace(trained, tmp_path / "the lab")
    installed = {"PATH": f"{shared / 'environment/bin'}:{os.environ['PATH']}"}
    (workspace / "my_nets.py").write_text(NETWORK)
    changes = {f"architectures.{name}": entry for name, entry in ENTRIES["architectures"].items()}
    set_params(workspace, changes | {"train.models": ENTRIES["train"]["models"], "train.jobs": 2})
    printed, versions = {}, []
    for command in map(shlex.split, re.findall(r"^\$ (.*)", GUIDE, re.MULTILINE)[2:]):
        command = [*GIT, *command[1:]] if command[0] == "git" else command
        if command[:3] == ["dvc", "exp", "show"]:
            command = [word.replace("--md", "--csv") for word in command]
        printed[" ".join(command[:3])] = call(workspace, *command, **installed).stdout
        if command[:2] == ["pcgflow", "run"] or command[:3] == ["dvc", "exp", "show"]:
            versions.append([(found.number, found.aliases) for found in registry_of(workspace).versions("murmur")])

    trials = {row["Experiment"]: row for row in csv.DictReader(io.StringIO(printed["dvc exp show"]))}
    assert [trials[name]["architectures.mine.options.width"] for name in ("narrow", "wide")] == ["2", "32"]
    assert all(trials[name]["murmur.models.mine.val_auroc"] for name in ("narrow", "wide"))
    assert versions[0] == versions[1]
    assert {"mine", "slow_cnn"} <= set(json.loads((workspace / "reports/metrics.json").read_text())["murmur"]["models"])

    call(workspace, "pcgflow", "register", "data/models/murmur/mine")
    call(workspace, "pcgflow", "promote", "--task", "murmur", "--force")
    (workspace / "my_nets.py").unlink()
    with serving(workspace, "--task", "murmur") as url:
        row = requests.post(
            f"{url}/predict", (workspace / "examples/simulated_murmur.wav").read_bytes(), timeout=60
        ).json()
    assert (row["label"], row["model"].endswith("(mine, simulated)")) == ("murmur", True)
    assert "within" in call(workspace, "pcgflow", "export", tmp_path / "mine.onnx", "--task", "murmur").stderr


@pytest.mark.usefixtures("running_prefect")
def test_it_trains_on_a_dask_worker(workspace, tmp_path):
    (workspace / "my_nets.py").write_text(NETWORK)
    mine = ENTRIES["architectures"]["mine"] | {"like": "spectrogram_cnn"}
    set_params(workspace, {"architectures.mine": mine})
    set_models(workspace, "murmur-mine")
    with dask_cluster(tmp_path, ["gpu"]) as (cluster, _):
        done = call(workspace, "dvc", "repro", "train@murmur-mine", PCGFLOW_DASK_SCHEDULER=cluster.scheduler.address)
    assert "murmur-mine is trained" in done.stderr
    assert pcgflow.predict(
        workspace / "examples/simulated_normal.wav", model=workspace / "data/models/murmur/mine"
    ).label
