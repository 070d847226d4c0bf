import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pcgflow.evaluation.leaderboard import Entry, leaderboard
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.predictions import at_threshold
from pcgflow.evaluation.roles import assign_roles, ranking_rows
from support.tables import manifest_of, people

PARAMS = EvaluateParams(resamples=100)
ROLES = assign_roles(
    manifest_of(people("physionet2016-a", 50, 50), people("pascal-b", 40, 60, "murmur")), "abnormal", PARAMS
)


def entry(name, *skills):
    """A model whose seeds have scores that are higher for the positives by so many standard deviations."""
    rows = ROLES.judged
    noise = np.random.default_rng(0).normal(size=len(rows))
    logits = np.array([skill * (rows["label"] - 0.5) + noise for skill in skills], float).T
    scores = pd.DataFrame({"id": rows["id"], "probability": 1 / (1 + np.exp(-logits.mean(1))), "confidence": 1.0})
    scores["seeds"] = list(1 / (1 + np.exp(-logits)))
    return Entry("abnormal", name, at_threshold(rows, scores, 0.5), {"simulated": False, "seeds": len(skills)})


def test_the_leaderboard_has_the_seeds_mean_and_spread_and_says_which_leads_they_hide():
    shaky = entry("shaky", 0.5, 1.5, 2.5)
    board = leaderboard([shaky, entry("near", 1.4), entry("far", -1)], ROLES, PARAMS)
    rows = board[board["split"] == "val"].set_index("architecture")
    ranked = shaky.predictions[shaky.predictions["id"].isin(ranking_rows(ROLES)["id"])]
    aurocs = [roc_auc_score(ranked["label"], each) for each in np.stack(ranked["seeds"]).T]
    given = rows.loc["shaky", ["seeds", "ranking_auroc_seed_mean", "ranking_auroc_seed_sd"]]
    assert list(given) == pytest.approx([3, np.mean(aurocs), np.std(aurocs, ddof=1)])
    assert list(rows["auroc_seed_sd"].notna()) == [True, False, False]
    said = board["why"][0].partition("differ by less than their seeds do")[2]
    assert "shaky and near" in said
    assert "far" not in said
    assert "seeds" not in leaderboard([entry("steady", 2, 2.01), entry("near", 1.4)], ROLES, PARAMS)["why"][0]
