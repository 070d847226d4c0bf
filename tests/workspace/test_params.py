import shutil

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE
from support.workspaces import set_params


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            "architectures.psd_cnn.learning_rte",
            1,
            "psd_cnn.learning_rte is not a parameter; did you mean learning_rate",
        ),
        ("architectures.psd_cnn.budgets.cpu.exampels", 1, "did you mean examples"),
        ("architectures.psd_cnn.learning_rate", -1, "learning_rate is -1, but should be greater than 0"),
        ("architectures.psd_cnn.cut", {"seconds": 0.5}, "psd_cnn.cut.seconds gives 9 frames"),
        ("architectures.psd_cnn.stores", ["nilanon_pds"], "did you mean nilanon_psd"),
        ("architectures.psd_cnn.stores", ["alam_mfcc"], "13 values a frame"),
        ("architectures.psd_cnn.budgets.cpu.epochs", 3, "either examples or epochs"),
        ("architectures.psd_cnn.auxiliary_target", "pcgnet_phase", "logmel frames"),
        ("architectures.pcgnet.auxiliary_target", "pcgnet_mel", "should name a store of phase frames"),
        ("architectures.pcgnet.teacher", None, "murmurs needs an auxiliary_target"),
        ("architectures.pcgnet.stores", ["alam_mfcc"], "should name a store of logmel frames"),
        ("architectures.pcgnet.augment.seconds", 6, "less than cut.seconds"),
        ("train.budget", "papre", "did you mean paper"),
        ("train.device", "gpu", "train.device is 'gpu'"),
        ("train.models", {"murmur-psd_cn": {"task": "murmur", "architecture": "psd_cn"}}, "did you mean psd_cnn"),
        ("train.models", {"x": {"task": "murmur", "architecture": "psd_cnn"}}, "should be named murmur-psd_cnn"),
        ("corpora.use", ["physionet"], "did you mean physionet2016"),
        ("index.val", 0.9, "add up to less than 1"),
        ("featurize.stores.rashid_raw.band_hz", [25, 800], "rashid_raw: band_hz should rise, and end at or below 500"),
        ("featurize.stores.alam_mfcc.fft", 50, "mel filters hold no frequency"),
        ("promote.min_sensitivity", float("nan"), "promote.min_sensitivity"),
        ("architectures.psd_cnn.defaults", "nilanom", "which `defaults` lacks; did you mean nilanon"),
        ("architectures.psd_cnn.revision", 2, "psd_cnn.revision should be at most 1"),
        ("defaults.rashid.batch_sise", 2, "batch_sise is not a parameter; did you mean batch_size"),
        ("format", 6, "format version 6"),
        ("architectures.psd_cnn.seeds", 0, "psd_cnn.seeds is 0, but should be greater than or equal to 1"),
        ("architectures.pcgnet.augment.strech", 2, "did you mean stretch"),
        ("architectures.psd_cnn.search", {"trails": 2}, "search.trails is not a parameter; did you mean trials"),
        ("architectures.psd_cnn.search", {"trials": 2}, "psd_cnn.search.space is missing"),
        *(
            ("architectures.psd_cnn.search", {"trials": 2, "space": space}, message)
            for space, message in [
                ({"learning_rte": [0.1]}, "learning_rte is not a parameter; did you mean learning_rate"),
                ({"learning_rate": 0.1}, "space.learning_rate: should be a list of values, or a range"),
                ({"learning_rate": []}, "should be a list of values"),
                ({"learning_rate": [0.1, 0.1]}, "should list each value once"),
                ({"learning_rate": {"min": 0.1, "high": 0.2}}, "min is not a parameter; use one of low, high, log"),
                ({"learning_rate": {"low": "small", "high": 0.2}}, "learning_rate.low: should be a number$"),
                ({"learning_rate": {"low": 0.2, "high": 0.1}}, "should have a `low` under its `high`"),
                ({"decay": {"low": 0, "high": 0.1, "log": True}}, "should have a `low` over zero"),
                ({"learning_rate": {"low": 0.1, "high": 5}}, "in a trial of .*psd_cnn.search, learning_rate is 5"),
                ({"batch_size": {"low": 8, "high": 9.5}}, "batch_size is 9.5"),
                ({"cut.seconds": [5, 0.5]}, "cut.seconds gives 9 frames"),
                ({"options.width": [8]}, "options are for the constructor of a `network`"),
                ({"augment.stretch": [2]}, "the recipe has no section augment"),
                ({"balance": ["sources", "none"], "own_share": [None, 0.5]}, "own_share needs `balance: sources`"),
                ({"stores": [["alam_mfcc"]]}, "cannot vary stores, which all trials share"),
                ({"budgets.cpu.examples": [5]}, "cannot vary budgets.cpu.examples"),
                ({"sensitivity": [0.9]}, "moves no AUROC"),
            ]
        ),
    ],
)
def test_a_misspelt_or_impossible_parameter_is_named(tmp_path, path, value, message):
    shutil.copy(TEMPLATE / "params.yaml", tmp_path)
    set_params(tmp_path, {path: value})
    with pytest.raises(PcgflowError, match=message):
        load_params(tmp_path / "params.yaml")


def test_a_budget_that_a_recipe_lacks_falls_back_to_cpu_and_then_to_its_first(tmp_path):
    shutil.copy(TEMPLATE / "params.yaml", tmp_path)
    lone = {"network": "a.py:A", "stores": ["pcgnet_mel"], "cut": {"seconds": 4}, "budgets": {"long": {"epochs": 9}}}
    mine = {"like": "energy_logistic", "seeds": 2}
    set_params(tmp_path, {"train.budget": "few", "architectures.mine": mine, "architectures.lone": lone})
    params = load_params(tmp_path / "params.yaml")
    plans = {name: params.plan("murmur", name) for name in params.architectures}
    taken = {
        name: (plans[name].budget_name, plans[name].budget.members) for name in ("mine", "lone", "pcgnet_finetuned")
    }
    assert taken == {"mine": ("cpu", 2), "lone": ("long", 1), "pcgnet_finetuned": ("few", 3)}
    assert plans["mine"].budget.examples == 8000


def test_yaml_is_read_as_dvc_reads_it(tmp_path):
    text = (TEMPLATE / "params.yaml").read_text()
    (tmp_path / "params.yaml").write_text(text.replace("0.0006", "6e-4"))
    assert load_params(tmp_path / "params.yaml") == load_params(TEMPLATE / "params.yaml")
    (tmp_path / "params.yaml").write_text("format: 1\nformat: 1")
    with pytest.raises(PcgflowError, match="not valid YAML at line 2"):
        load_params(tmp_path / "params.yaml")


def test_the_long_form_of_format_1_gives_the_recipes_of_the_short_one():
    long, short = load_params(TEMPLATE / "format1/params.yaml"), load_params(TEMPLATE / "params.yaml")
    stores = long.featurize.stores
    without_patience = {"budgets": {"paper": {"patience"}}}
    then, now = (
        {name: recipe.model_dump(exclude=without_patience) for name, recipe in params.architectures.items()}
        for params in (long, short)
    )
    assert {name for name in then if then[name] != now[name]} == {"pcgnet"}
    assert {name for name in stores if stores[name] != short.featurize.stores[name]} == {"pcgnet_mel"}


def test_a_paper_budget_that_keeps_the_best_weights_has_a_patience():
    recipes = load_params(TEMPLATE / "params.yaml").architectures
    budgets = [recipe.budgets["paper"] for recipe in recipes.values() if recipe.keep == "best"]
    assert all(budget.patience for budget in budgets if budget.check_count > 1)
