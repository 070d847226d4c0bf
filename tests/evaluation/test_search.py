import random
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pcgflow.corpora.roles import Roles
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.evaluation.search import Outcome, Trial, choose_best, run_search, tabulate_trials
from pcgflow.evaluation.trial import run_trial
from pcgflow.models.search_space import Search
from support.toy import PARAMS

RATES = {"low": 0.0001, "high": 0.1, "log": True}


def searched(trials, space, seed=0, name="psd_cnn", task="abnormal"):
    plan = PARAMS.plan(task, name)
    recipe = plan.recipe.model_copy(update={"search": Search(trials=trials, space=space)})
    return plan.model_copy(update={"recipe": recipe, "seed": seed})


def pretend(trial):
    """A trial whose AUROC peaks at a rate of 0.003, and that diverges at the highest ones."""
    rate = trial.setting.get("learning_rate", 0.003)
    auroc = 0.9 - abs(np.log10(rate / 0.003)) / 10
    if rate > 0.05:
        return Outcome("diverged", None, [])
    if trial.is_hopeless([auroc], 3):
        return Outcome("stopped early", None, [auroc])
    return Outcome("complete", auroc, [auroc] * 3)


def at_once(trial):
    done = Future()
    done.set_result(pretend(trial))
    return done


@pytest.mark.parametrize("seed", range(3))
def test_a_seed_gives_the_same_trials_in_whatever_order_they_end(seed):
    plan = searched(24, {"learning_rate": RATES, "batch_size": {"low": 8, "high": 64}}, seed)

    def late(trial):
        threading.Event().wait(random.random() / 100)
        return pretend(trial)

    alone = tabulate_trials(run_search(plan, at_once))
    with ThreadPoolExecutor(8) as pool:
        pd.testing.assert_frame_equal(tabulate_trials(run_search(plan, lambda trial: pool.submit(late, trial))), alone)
    assert not alone.equals(tabulate_trials(run_search(plan.model_copy(update={"seed": 9}), at_once)))
    assert list(alone["trial"]) == list(range(1, 25))
    assert list(alone["val_auroc"][alone["chosen"]]) == [alone["val_auroc"].max()]
    assert 0.001 < alone["learning_rate"][alone["chosen"]].item() < 0.009
    assert alone["batch_size"].dtype == int
    assert 0 < (alone["state"] == "stopped early").sum() < 12


def test_a_small_space_is_tried_whole_and_no_setting_twice():
    space = {"balance": ["none", "batches"], "batch_size": {"low": 8, "high": 10}}
    for trials, tried in ((20, 6), (5, 5)):
        plan = searched(trials, space)
        table = tabulate_trials(run_search(plan, at_once))
        assert plan.recipe.trials == len(table) == len(table[list(space)].drop_duplicates()) == tried


def test_whole_ends_give_fractions_to_a_parameter_that_takes_them():
    table = tabulate_trials(run_search(searched(5, {"weight_decay": {"low": 0, "high": 1}}), at_once))
    assert table["weight_decay"].between(0, 1, "neither").all()


def test_a_search_whose_trials_all_diverge_has_no_best():
    assert choose_best(run_search(searched(6, {"learning_rate": {"low": 0.1, "high": 1}}), at_once)) is None


def test_a_trial_gives_a_task_of_the_team_no_generated_murmurs():
    plan = searched(2, {"augment.murmurs": [0.1, 0.2]}, name="pcgnet")
    assert [each.recipe.augment.murmurs for each in plan.extremes()] == [0.1, 0.2]
    assert [each.recipe.augment.murmurs for each in plan.model_copy(update={"task": "as"}).extremes()] == [0, 0]


@pytest.mark.parametrize("in_folds", [False, True])
def test_a_trial_reads_no_test_person_and_stops_when_hopeless(toy, small_plan, tmp_path, in_folds):
    train, val, test, context = toy
    missing = test.assign(split="test", id="not featurized " + test["id"], path="not there.wav")
    rows = pd.concat([train.assign(split="train"), val.assign(split="val"), missing]).assign(scope="own", fold=0)
    if in_folds:
        rows.loc[:35, ["split", "fold"]] = [("folds", 1 + number // 12) for number in range(36)]
    rows = rows.assign(abnormal=rows["label"], murmur=None, path=rows["path"].map(str))
    roles, cache = Roles("abnormal", rows, rows, "own"), ScreeningCache(tmp_path, tmp_path)
    plan, first = small_plan("spectrogram_cnn", 256), Trial(1, {}, [])

    outcome = run_trial(first, plan, roles, context, cache)
    assert (outcome.state, len(outcome.progress)) == ("complete", 3 if in_folds else 4)
    assert 0.5 < outcome.val_auroc <= 1
    far_ahead = [Outcome("complete", 1, [2] * 4)] * 4
    stopped = run_trial(replace(first, earlier=far_ahead), plan, roles, context, cache)
    assert stopped == Outcome("stopped early", None, outcome.progress[: 1 if in_folds else 2])
