import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pcgflow.evaluation.gate import Candidate, Rules, check_promotion
from pcgflow.evaluation.params import EvaluateParams, PromoteParams
from pcgflow.evaluation.predictions import tabulate_predictions
from support.tables import predictions

RULES = Rules("own", PromoteParams(resamples=300), EvaluateParams())
GOOD, WEAK = predictions(skill=3), predictions(skill=1, seed=1)


def verdict_of(challenger, champion=None, rules=RULES, **given):
    champion = None if champion is None else Candidate("champion", champion)
    return check_promotion(Candidate("challenger", challenger), champion, rules, **given)


def failures(*tables, **given):
    result = verdict_of(*tables, **given)
    failed = " | ".join(text for passed, text in result.checks if not passed)
    assert result.passed == (not failed)
    return failed


def with_public(own, public):
    return pd.concat(
        [own, public.assign(scope="heard", id="public-" + public["id"], group="public-" + public["group"])]
    )


def test_where_labels_belong_to_people_the_better_verdict_for_a_person_wins():
    """The challenger's two sites err in opposite ways, so each is poor alone and their mean is right."""
    rng, labels = np.random.default_rng(0), np.arange(160) // 2 % 2 == 0
    rows = predictions(160).assign(label=labels, source="a", chest_site=["AV", "MV"] * 80)
    errors = rng.normal(size=80).repeat(2)
    on_people, on_recordings = (
        tabulate_predictions(rows, probability=special.expit(2 * (labels - 0.5) + noise), site_correlation=correlation)
        for noise, correlation in ((3 * errors * np.resize([1, -1], 160), 0.5), (1.5 * errors, None))
    )
    assert "within-source AUROC" in failures(on_people, on_recordings)
    result = verdict_of(on_people, on_recordings, replace(RULES, per_person=True))
    assert result.passed
    assert result.metrics[0].startswith("own recordings, per person, 80 people: challenger has AUROC 1.000")


def test_a_clearly_better_challenger_and_a_good_first_model_pass():
    assert failures(GOOD, WEAK[::-1]) == failures(GOOD) == ""


@pytest.mark.parametrize(
    "champion", [GOOD, predictions(skill=2.9, seed=5), predictions(skill=5)], ids=["same", "as good", "better"]
)
def test_a_challenger_must_be_really_better(champion):
    assert "within-source AUROC" in failures(GOOD, champion)


def test_a_first_model_must_meet_the_floors():
    assert failures(GOOD.assign(predicted=True)).startswith("specificity is 0.000")
    assert failures(GOOD.assign(predicted=False)).startswith("sensitivity is 0.000")


def test_better_ranking_does_not_excuse_a_loss_of_macc():
    blunt = GOOD.assign(predicted=predictions(skill=1.4)["predicted"])
    assert failures(blunt, WEAK.assign(predicted=GOOD["predicted"])).startswith("MAcc")


def test_a_better_threshold_wins_on_own_recordings():
    cries_wolf = GOOD.assign(predicted=GOOD["probability"] > 0.05)
    assert "its MAcc is clearly better" in verdict_of(GOOD, cries_wolf).reasons[0]


def test_nan_never_passes():
    assert "is nan" in failures(GOOD.assign(probability=GOOD["probability"].mask(GOOD.index == 3)), WEAK)
    assert "sensitivity is nan" in failures(GOOD[~GOOD["label"]])
    assert "against nan" in failures(GOOD, WEAK.assign(probability=np.nan))


def test_sources_of_one_class_are_no_evidence():
    apart = [rows.assign(source=rows["label"].map(str)) for rows in (GOOD, WEAK)]
    assert "too few to tell with 0 positive and 0 normal people" in failures(*apart)


def test_a_simulated_model_never_replaces_a_real_one():
    result = check_promotion(Candidate("challenger", GOOD, simulated=True), Candidate("champion", WEAK), RULES)
    assert result.reasons[0] == "It loses, because a model of simulated data never replaces one of real data."


def test_no_model_wins_by_abstaining_on_its_mistakes():
    picky = WEAK.assign(unsure=WEAK["predicted"] != WEAK["label"])
    result = verdict_of(picky, WEAK)
    assert not result.passed
    assert f"{picky['unsure'].mean():.1%} unsure" in result.metrics[0]


def test_a_champion_that_has_heard_some_people_is_compared_on_the_rest():
    result = verdict_of(GOOD, WEAK[100:])
    assert result.passed
    assert "100 recordings of people whom one of them has seen in training are left out" in result.metrics[0]
    populations = {text.split()[0]: text.rpartition("(on ")[2] for _, text in result.checks if "(on " in text}
    assert populations == {
        "MAcc": "100 people whom neither has seen)",
        "sensitivity": "150 people)",
        "specificity": "150 people)",
    }


def test_too_few_people_are_named_with_how_many_more_it_takes():
    few = GOOD[GOOD["label"] | (GOOD.index == 1)]
    assert "50 positive and 1 normal people in sources that have both classes; it takes 4 more normal" in failures(
        few, WEAK
    )


def test_own_recordings_decide_and_the_public_ones_only_guard_against_a_collapse():
    champion = with_public(WEAK, predictions(3000, skill=2))
    assert failures(with_public(GOOD, predictions(3000, skill=1.5)), champion) == ""
    assert "on the training sources" in failures(with_public(GOOD, predictions(3000, skill=0.3)), champion)
    assert "on the own recordings" in failures(with_public(WEAK, predictions(3000, skill=5)), champion)


def test_without_an_unheard_source_nothing_is_promoted():
    assert "no source is kept external" in failures(GOOD, WEAK, rules=Rules(None, RULES.promote, RULES.evaluate))


def test_a_successor_need_only_be_no_worse_also_than_a_perfect_champion():
    perfect = predictions(40, skill=20)
    assert failures(perfect, perfect)
    assert failures(perfect, perfect, is_successor=True) == ""
    assert "within 0.02" in failures(predictions(skill=2), GOOD, is_successor=True)


@pytest.mark.slow
def test_a_chain_of_successors_cannot_drift_down():
    noise = np.random.default_rng(0).normal(size=1500)

    def model(auroc):
        rows = predictions(len(noise))
        score = np.sqrt(2) * stats.norm.ppf(auroc) * (rows["label"] - 0.5) + noise
        return Candidate(f"{auroc:.3f}", rows.assign(probability=special.expit(score), predicted=score > 0))

    champion, anchors = model(0.95), []
    for auroc in np.arange(0.942, 0.85, -0.008):
        challenger = model(auroc)
        assert check_promotion(
            challenger, model(auroc + 0.008), RULES, is_successor=True
        ).passed  # Each step alone would do.
        result = check_promotion(challenger, champion, RULES, is_successor=True, earlier=anchors)
        if result.passed:
            anchors = [found for found in (champion, *anchors) if found.name == result.strongest]
            champion = challenger
    assert champion.name == "0.934"


def test_the_best_of_many_models_or_trials_needs_a_clearer_lead_on_the_people_who_chose_it():
    champion, ahead = Candidate("champion", predictions(120, skill=1, seed=1)), predictions(120, skill=2.6)

    def passes(trials=1, is_successor=False, **rules):
        challenger = Candidate("challenger", ahead, trials=trials)
        result = check_promotion(challenger, champion, replace(RULES, **rules), is_successor)
        return result.passed, re.findall(r"best of (\d+)", result.checks[0][1])

    assert passes() == passes(choices=200, ranked_on_the_same=False) == passes(choices=200, is_successor=True)
    assert passes() == (True, [])
    assert passes(choices=200) == passes(trials=200) == (False, ["200"])
    assert passes(trials=20, choices=200, is_successor=True)[1] == ["20"]
