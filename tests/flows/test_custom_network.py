"""A researcher's custom network and variants, from docs/own-network.md to a served model."""

import io
import json
import os
import re
import signal
import textwrap

import pandas as pd
import pytest
import requests
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.models.inference.card import read_card
from pcgflow.models.training.custom_check import check_custom_network
from pcgflow.workspace.fingerprints import check_custom_networks, plan_digest
from pcgflow.workspace.params import check_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.templates import TEMPLATE
from support.clusters import dask_cluster
from support.guides import Shell, commands_of
from support.servers import serving
from support.sounds import write_valve_clinic
from support.workspaces import CHECKOUT, WARM, call, processes_in, registry_of, set_models, set_params, started, until

GUIDE = (CHECKOUT / "docs/own-network.md").read_text(encoding="utf-8")
(NETWORK,) = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
(ENTRIES,) = map(YAML(typ="safe").load, re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL))
(LOSS,) = re.findall(r"```py\n(.*?)```", GUIDE, re.DOTALL)
MINE = {"like": "psd_cnn", "network": "my_nets.py:Small"}


def params_with(**architectures):
    content = YAML(typ="safe").load(TEMPLATE / "params.yaml")
    content["architectures"] |= {"mine": MINE, "slow_cnn": {"like": "psd_cnn", "learning_rate": 0.0003}} | architectures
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


def test_an_option_of_the_search_that_the_network_lacks_is_found_before_any_training(tmp_path):
    (tmp_path / "my_nets.py").write_text(NETWORK)
    plan = params_with(mine=MINE | {"search": {"trials": 2, "space": {"options.widht": [8, 16]}}}).plan(
        "murmur", "mine"
    )
    with pytest.raises(PcgflowError, match="widht"):
        check_custom_networks(Workspace.at(tmp_path), [plan])


def kill_after_a_trial(lab, **variables):
    """Returns the kept outcomes, which hold their seconds, by their files."""

    def kept():
        return {file: file.read_text() for file in lab.glob(".pcgflow/checkpoints/*.trial")}

    with started(lab, "dvc", "repro", "train@AS-mine", log=lab.with_name("log"), **variables) as run:
        until(kept, run)
        os.killpg(run.pid, signal.SIGKILL)
    assert not processes_in(lab, wait=True)
    return kept()


@pytest.mark.usefixtures("running_prefect", "trained")
def test_the_guide_from_an_installed_wheel(shared, tmp_path):
    """With a smaller budget and fewer trials, and a search that is killed on the way."""
    clinic = write_valve_clinic(tmp_path / "clinic", 30)
    table = pd.read_csv(clinic / "labels.csv")[["patient", "AS", "file"]]
    table.assign(split=["test"] * 9 + ["train"] * 21).to_csv(clinic / "labels.csv", index=False)
    installed = {"PATH": f"{shared / 'environment/bin'}:{os.environ['PATH']}"}
    init, enter, run, *others = commands_of(GUIDE)
    smaller = {"budgets.few": {"examples": 256, "checks": 1}, "seeds": 2, "search.trials": 5}
    smaller["search.space"] = ENTRIES["architectures"]["mine"]["search"]["space"] | {"options.width": [8]}
    with Shell(tmp_path, **installed) as shell:
        shell.run(init), shell.run(enter)
        lab = shell.folder
        (lab / "my_nets.py").write_text(NETWORK + textwrap.indent("\n" + LOSS, "    "))
        set_params(lab, {"architectures.mine": ENTRIES["architectures"]["mine"], "train.jobs": 2})
        set_params(lab, {f"architectures.mine.{name}": value for name, value in smaller.items()})
        set_params(lab, {"train.models": ENTRIES["train"]["models"], "evaluate.folds": 2, "evaluate.resamples": 100})
        finished = kill_after_a_trial(lab, **installed, **WARM)
        printed = shell.run(run).stdout
        trials = pd.read_csv(lab / "reports/search/AS-mine.csv")
        board = pd.read_csv(lab / "reports/leaderboard.csv").query("architecture == 'mine' and split == 'test'").iloc[0]
        recipe = read_card(lab / "data/models/AS/mine").plan.recipe
        report, registered = (lab / "reports/report.html").read_text(), len(registry_of(lab).versions("AS"))
        outputs = {}
        for line in others[:-2]:
            outputs[line[:12]] = shell.run(line.replace("--md", "--csv")).stdout
        assert len(registry_of(lab).versions("AS")) == registered
        shell.run(others[-2]), shell.run(others[-1])

    assert list(trials) == ["trial", "learning_rate", "options.width", "val_auroc", "state", "chosen"]
    best = trials.loc[trials["val_auroc"].idxmax()]
    assert (len(trials), best["chosen"], best["learning_rate"]) == (5, True, recipe.learning_rate)
    assert (board["seeds"], board["trials"], board["locked_people"]) == (2, 5, 9)
    assert board["ranking_auroc"] == pytest.approx(best["val_auroc"], abs=1e-5)
    assert f"{board['ranking_auroc_seed_mean']:.3f} ± {board['ranking_auroc_seed_sd']:.3f}" in report
    assert re.search(rf"\nmine +9 +0 +{board['locked_patient_auroc']:.3f} ", printed)

    registry = registry_of(lab)
    runs = {run.info.run_name: run for run in registry.client.search_runs([registry.experiment])}
    under_search = f"tags.mlflow.parentRunId = '{runs['AS-mine search'].info.run_id}'"
    of_trials = registry.client.search_runs([registry.experiment], under_search)
    assert [run.info.status for run in of_trials] == ["FINISHED"] * 5
    assert {name for run in of_trials for name in run.data.metrics} == {"val_auroc", "training_seconds"}
    seconds = {run.data.metrics["training_seconds"] for run in of_trials}
    assert {json.loads(outcome)["seconds"] for outcome in finished.values()} <= seconds
    assert runs["AS-mine"].data.metrics["test_auroc_seed_sd"] == pytest.approx(board["auroc_seed_sd"], abs=1e-5)
    assert runs["AS-mine (finer)"].data.tags["dvc_experiment"] == "finer"
    shown = pd.read_csv(io.StringIO(outputs["dvc exp show"])).set_index("Experiment").loc["finer"]
    assert (shown["featurize.stores.nilanon_psd.hop"], shown.notna().all()) == (50, True)
    assert read_card(lab / "data/models/AS/mine").plan.front_ends["nilanon_psd"].hop == 50

    call(lab, "pcgflow", "register", "data/models/AS/mine")
    call(lab, "pcgflow", "promote", "--task", "AS", "--force")
    (lab / "my_nets.py").unlink()
    with serving(lab, "--task", "AS") as url:
        row = requests.post(f"{url}/predict", (clinic / "P0_AV.wav").read_bytes(), timeout=60).json()
    assert (row["probability"] > 0.5, row["model"].endswith("(mine)")) == (True, True)
    assert "within" in call(lab, "pcgflow", "export", tmp_path / "mine.onnx", "--task", "AS").stderr


@pytest.mark.usefixtures("running_prefect")
def test_it_trains_on_a_dask_worker(workspace, tmp_path):
    (workspace / "my_nets.py").write_text(NETWORK)
    search = {"trials": 2, "space": {"learning_rate": [0.001, 0.002]}}
    mine = MINE | {"like": "spectrogram_cnn", "budgets": {"demo": {"examples": 512, "checks": 1}}, "search": search}
    set_params(workspace, {"architectures.mine": mine})
    set_models(workspace, "murmur-mine")
    with dask_cluster(tmp_path, ["gpu"]) as (cluster, _):
        done = call(workspace, "dvc", "repro", "train@murmur-mine", PCGFLOW_DASK_SCHEDULER=cluster.scheduler.address)
    assert "murmur-mine is trained" in done.stderr
    assert pd.read_csv(workspace / "reports/search/murmur-mine.csv")["val_auroc"].count() == 2
    assert pcgflow.predict(
        workspace / "examples/simulated_normal.wav", model=workspace / "data/models/murmur/mine"
    ).label
