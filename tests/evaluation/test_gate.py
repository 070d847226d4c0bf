import numpy as np
import pandas as pd
import pytest

from pcgflow.evaluation.data_check import describe_data, summary_lines
from pcgflow.evaluation.gate import Contender, judge, marks
from pcgflow.evaluation.params import PromoteParams
from support.tables import answers

PARAMS = PromoteParams(resamples=300)
GOOD, WEAK = answers(skill=3), answers(skill=1, seed=1)


def failures(challenger, champion=None, simulated=False, seen=()):
    holder = None if champion is None else Contender(champion, False, frozenset(seen))
    verdict = judge(Contender(challenger, simulated), holder, PARAMS)
    failed = " | ".join(text for passed, text in verdict.checks if not passed)
    assert verdict.passed == (not failed)
    return failed


def test_a_clearly_better_challenger_and_a_good_first_model_pass():
    assert failures(GOOD, WEAK[::-1]) == failures(GOOD) == ""


@pytest.mark.parametrize(
    "champion", [GOOD, answers(skill=2.9, seed=5), answers(skill=5)], ids=["same", "as good", "better"]
)
def test_a_challenger_must_be_really_better(champion):
    assert "within-source AUROC" in failures(GOOD, champion)


def test_a_first_model_must_meet_the_floors():
    assert failures(GOOD.assign(predicted=True)).startswith("specificity is 0.000")
    assert failures(GOOD.assign(predicted=False)).startswith("sensitivity is 0.000")


def test_better_ranking_does_not_excuse_a_loss_of_macc():
    assert (
        failures(GOOD.assign(predicted=answers(skill=1.4)["predicted"]), WEAK.assign(predicted=GOOD["predicted"]))[:4]
        == "MAcc"
    )


def test_nan_never_passes():
    assert "NaN" in failures(GOOD.assign(probability=GOOD["probability"].mask(GOOD.index == 3)))
    assert "sensitivity is nan" in failures(GOOD[~GOOD["label"]])
    assert "is nan" in failures(*(rows.assign(source=rows["label"].map(str)) for rows in (GOOD, WEAK)))
    assert "champion's nan" in failures(GOOD, WEAK.assign(probability=np.nan))


def test_a_simulated_model_never_replaces_a_real_one():
    assert "simulated" in failures(GOOD, WEAK, simulated=True)


def test_a_champion_that_has_seen_the_test_groups_is_reported_and_not_compared():
    failed = failures(GOOD, WEAK, seen=marks(WEAK[:1])["group"])
    assert "groups of 2 of today's 300" in failed
    assert "AUROC" not in failed


def test_the_data_check_reports_what_changed():
    before = answers(60).assign(split="train", abnormal=lambda rows: rows["label"].astype("boolean"), murmur=pd.NA)
    now = pd.concat([before[1:], before[5:6].assign(id="new\x1b[2J")], ignore_index=True)
    now.loc[0, "abnormal"] = True
    report = describe_data(now, pd.DataFrame({"id": ["bad"], "reason": ["the file is empty"]}), before)
    assert summary_lines(report) == [
        "60 recordings",
        "1 added: new\\x1b[2J",
        "1 removed: r0",
        "1 relabelled: r1",
        "1 left out (the file is empty): bad",
        "2 share their audio with another of their split: r5; new\\x1b[2J",
        "abnormal train: 20 ill, 40 normal",
    ]
