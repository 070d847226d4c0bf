"""Training from a saved model's weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.models.inference.seen import read_seen
from pcgflow.models.inference.shipped import shipped_model
from pcgflow.models.training.start import find_start, seen_by
from pcgflow.models.training.trainer import train_model

pytestmark = pytest.mark.slow


def trained_from(plan, train, val, context, home):
    start = find_start(plan, home, pd.concat([train, val]).assign(split="train"))
    return train_model(plan, train, val, replace(context, start=start))[0]


@pytest.mark.parametrize("layers", ["head", "all"])
def test_only_the_chosen_layers_leave_the_shipped_weights(toy, small_plan, tmp_path, layers):
    train, val, _, context = toy
    plan = small_plan("pcgnet_finetuned", 64, train_layers=layers)
    weights = trained_from(plan, train, val, context, tmp_path).network.arrays()
    shipped = shipped_model("abnormal").network.arrays()
    changed = {name for name in weights if not np.array_equal(weights[name], shipped[name])}
    assert changed
    assert all(name.startswith("head.") for name in changed) == (layers == "head")
    assert np.allclose(weights["head.1.weight"], shipped["head.1.weight"], atol=0.01)


def test_a_model_knows_whom_its_start_had_heard(toy, small_plan, tmp_path):
    train, val, test, context = toy
    first = trained_from(small_plan("pcgnet_finetuned", 64), train[:14], val, context, tmp_path)
    first.save(tmp_path / "first")
    plan = small_plan("pcgnet_finetuned", 64, start_from="first")
    trained_from(plan, train[14:], val, context, tmp_path).save(tmp_path / "second")

    seen = read_seen(tmp_path / "second")
    assert seen.knows(train, by_tuning=False).all()
    assert (seen.knows(val).all(), seen.knows(val, by_tuning=False).any()) == (True, False)
    assert not seen.knows(test).any()
    assert seen.trained > shipped_model("abnormal").seen.trained
    assert {"toy", "circor", "physionet2016-a"} <= seen.sources


@pytest.mark.parametrize("task", ["abnormal", "murmur"])
def test_no_shipped_model_has_heard_pascal(task):
    sources = shipped_model(task).seen.sources
    assert "circor" in sources
    assert not any(source.startswith("pascal") for source in sources)


def test_a_model_that_does_not_say_may_have_heard_all_but_the_test_split(toy, small_plan, tmp_path):
    train, val, test, context = toy
    train_model(small_plan("energy_svm"), train[:6], val, context)[0].save(tmp_path / "old")
    (tmp_path / "old/heard.json").unlink()
    manifest = pd.concat([train.assign(split="train"), test.assign(split="test")])
    assert list(seen_by(tmp_path / "old", manifest).knows(manifest)) == list(manifest["split"] == "train")


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [("pcgnet", "nowhere", "not a model's folder"), ("psd_cnn", "shipped", "whose layers differ")],
)
def test_a_start_that_does_not_fit_is_refused(toy, small_plan, tmp_path, name, start, cause):
    with pytest.raises(PcgflowError, match=f"architectures.{name}.start_from .*{cause}"):
        find_start(small_plan(name, start_from=start), tmp_path, toy[0])
