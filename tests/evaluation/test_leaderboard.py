import numpy as np
import pandas as pd
import pytest

from pcgflow.evaluation.board_file import BASELINE, SHIPPED
from pcgflow.evaluation.leaderboard import Entry, leaderboard, no_audio_baseline, per_source
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.predictions import at_threshold
from pcgflow.evaluation.roles import assign_roles
from support.tables import manifest_of, people

PARAMS = EvaluateParams(resamples=100)
HEARD = manifest_of(people("physionet2016-a", 180, 20), people("physionet2016-e", 20, 180))
UNHEARD = people("pascal-b", 40, 60, "murmur")


def roles_of(*parts):
    return assign_roles(manifest_of(*parts), "abnormal", PARAMS)


def entry(name, roles, confidence=1.0, **skills):
    """A model whose scores are higher for the ill by so many standard deviations, given by scope or by split."""
    rows = roles.judged
    skill = rows["scope"].map(skills).fillna(rows["split"].map(skills)).fillna(0)
    score = skill * (rows["label"] - 0.5) + np.random.default_rng(0).normal(size=len(rows))
    scores = pd.DataFrame({"id": rows["id"], "probability": 1 / (1 + np.exp(-score)), "confidence": confidence})
    return Entry("abnormal", name, at_threshold(rows, scores, 0.5, 0.5), {"simulated": False, "examples": 1})


def order_and_reason(roles, *entries):
    board = leaderboard(entries, roles, PARAMS)
    return list(board["architecture"].unique()), board["why"][0]


def test_recognising_the_source_wins_nothing_and_test_does_not_choose():
    roles = roles_of(HEARD, UNHEARD)
    entries = [entry("lucky", roles, test=9), entry("honest", roles, val=1, test=1), no_audio_baseline(roles)]
    board = leaderboard(entries, roles, PARAMS)
    deaf = board[board["architecture"] == BASELINE]
    assert (deaf["macc"] > 0.85).all()
    assert (deaf["within_source_auroc"] == 0.5).all()
    assert board["architecture"][0] == "honest"
    assert len(per_source(entries, PARAMS)) == 3 * 2 * 3


def test_a_model_that_is_best_only_where_it_trained_ranks_below_the_shipped_one():
    roles = roles_of(HEARD, UNHEARD)
    order, why = order_and_reason(
        roles, entry("narrow", roles, seen=4, unheard=0.5), entry(SHIPPED, roles, seen=1, unheard=2)
    )
    assert order == [SHIPPED, "narrow"]
    assert why.startswith("The shipped model ranks first with an AUROC of 0.9")
    assert "on 75 people of the external sources, where narrow has 0." in why


def test_a_few_own_people_outvote_the_public_ones_unless_the_model_collapses_there():
    roles = roles_of(HEARD, UNHEARD, people("own", 12, 12))
    order, why = order_and_reason(
        roles,
        entry(SHIPPED, roles, own=0.5, seen=2, unheard=2),
        entry("suits", roles, own=2, seen=1.6, unheard=1.6),
        entry("collapsed", roles, own=6),
    )
    assert order == ["suits", SHIPPED, "collapsed"]
    assert "24 people of the own recordings" in why
    assert "collapsed has more" in why


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ([HEARD], "no source is kept external"),
        ([HEARD, people("pascal-b", 3, 60, "murmur")], "it takes 2 more positive"),
    ],
)
def test_without_evidence_from_elsewhere_the_shipped_model_stays_first(parts, reason):
    roles = roles_of(*parts)
    order, why = order_and_reason(roles, entry("trained", roles, seen=5, unheard=5), entry(SHIPPED, roles))
    assert order == [SHIPPED, "trained"]
    assert reason in why


def test_abstaining_is_reported_and_never_raises_a_figure():
    roles = roles_of(HEARD, UNHEARD)
    frank = entry("frank", roles, val=1, test=1)
    is_right = (frank.predictions["predicted"] == frank.predictions["label"]).to_numpy()
    board = leaderboard([frank, entry("picky", roles, is_right * 1.0, val=1, test=1)], roles, PARAMS)
    frank_row, picky_row = (row for _, row in board.query("split == 'test'").iterrows())
    assert (frank_row["architecture"], frank_row["unsure"]) == ("frank", 0)
    assert picky_row["unsure"] > 0.2
    assert all(picky_row[name] <= frank_row[name] for name in ("macc", "auroc", "unheard_auroc", "unheard_macc"))
