import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora import index
from pcgflow.corpora.params import IndexParams
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE
from support.tables import manifest_of, people

PUBLIC = manifest_of(
    people("physionet2016-a", 40, 40), people("pascal-a", 20, 20, "murmur"), people("pascal-b", 20, 40, "murmur")
)
BORROWING = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")


def roles_of(*parts, task="abnormal", **params):
    return assign_roles(manifest_of(*parts), task, EvaluateParams(**params))


@pytest.mark.parametrize("task", ["abnormal", "murmur"])
def test_the_unheard_source_is_judged_and_nothing_learns_from_it(task):
    roles = roles_of(PUBLIC, task=task)
    assert roles.judged_on == "unheard"
    assert "pascal-b" not in {*roles.train["source"], *roles.val["source"], *roles.auxiliary["source"]}
    assert (roles.judged["source"] == "pascal-b").sum() == 120
    tested = PUBLIC.query("source == 'pascal-b' and split == 'test'")
    assert (
        set(roles.at_the_gate.query("scope == 'unheard'")["id"])
        == set(roles.rows.query("scope == 'unheard'")["id"])
        > set(tested["id"])
    )


def test_a_recipe_borrows_only_from_heard_sources():
    roles = roles_of(PUBLIC)
    assert set(with_auxiliary(BORROWING, roles.train, roles.auxiliary)["source"]) == {"physionet2016-a", "pascal-a"}


def test_an_extrasystole_is_not_counted_as_a_normal_heart():
    extra = people("pascal-b", 0, 1, "murmur").assign(id=["pascal/Btraining_extrastole/1", "pascal/extrastole__2"])
    assert len(roles_of(PUBLIC, extra).rows) == len(roles_of(PUBLIC).rows)
    assert len(roles_of(PUBLIC, extra, task="murmur").rows) == len(roles_of(PUBLIC, task="murmur").rows) + 2


@pytest.mark.parametrize(
    ("ill", "normal", "judged_on", "in_folds"),
    [(4, 50, "unheard", False), (5, 5, "own", True), (87, 21, "own", True), (80, 80, "own", False)],
)
def test_own_people_decide_when_there_are_enough_and_in_folds_while_they_are_few(ill, normal, judged_on, in_folds):
    roles = roles_of(PUBLIC, people("own", ill, normal))
    assert (roles.judged_on, len(roles.in_folds)) == (judged_on, 2 * (ill + normal) if in_folds else 0)
    if in_folds:
        assert {roles.in_folds.query(f"fold != {fold}")["label"].nunique() for fold in roles.fold_numbers} == {2}
        assert set(roles.in_folds["id"]) <= set(roles.train["id"])


def test_what_decides_without_an_unheard_source():
    alone = people("physionet2016-a", 40, 40)
    assert roles_of(alone).judged_on is None
    assert roles_of(alone, unheard={"abnormal": []}).judged_on == "heard"
    assert roles_of(people("simulated-bell", 40, 40)).judged_on == "heard"
    assert roles_of(people("own", 3, 3)).judged_on == "own"
    assert roles_of(people("pascal-b", 20, 40, "murmur"), task="murmur").judged_on is None


def test_one_class_is_refused_with_the_counts():
    with pytest.raises(PcgflowError, match="has 0 positive and 20 normal"):
        roles_of(people("own", 0, 20)).require_both_classes()


SPELLINGS = ("{}", "00{}", "{}.0")
TAKES = st.tuples(st.integers(0, 39), st.sampled_from(SPELLINGS), st.integers(0, 400))


@pytest.mark.slow
@given(st.lists(TAKES, min_size=40, max_size=120), st.integers(0, 99), st.integers(2, 5), st.sampled_from([2, 20]))
def test_no_person_and_no_audio_crosses_a_split_or_a_fold(takes, seed, folds, folds_below):
    """From the listing of own recordings on, with several spellings of each patient and some audio repeated."""
    person, spelling, sound = (pd.Series(column) for column in zip(*takes, strict=True))
    own = pd.DataFrame({
        "id": [f"own/{number}" for number in person.index],
        "group": [f"own/{form.format(number)}" for form, number in zip(spelling, person, strict=True)],
        "abnormal": (person % 2 == 0).astype("boolean"),
        "audio_digest": sound.map(str),
    }).assign(corpus="own", source="own", murmur=pd.NA, poor_quality=False)  # fmt: skip
    listings = {"own": own, "physionet2016": people("physionet2016-a", 12, 12), "pascal": PUBLIC[-200:]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(index, "list_corpus", lambda _, name: listings[name].assign(error=None, path="", seconds=1.0))
        patch.setattr(index, "map_copies_to_originals", lambda *_: {})
        manifest, _ = index.build_manifest(None, listings, IndexParams(seed=seed))
    roles = assign_roles(manifest, "abnormal", EvaluateParams(seed=seed, folds=folds, folds_below=folds_below))

    rows = roles.rows.assign(place=roles.rows["split"] + roles.rows["fold"].map(str))
    rows["person"] = rows["id"].map(dict(zip(own["id"], person.map(str), strict=True))).fillna(rows["group"])
    for unit in ("person", "group", "audio_digest"):
        assert rows.groupby(unit)["place"].nunique().max() == 1
    learnt = with_auxiliary(BORROWING, roles.train, roles.auxiliary)
    for unit in ("group", "audio_digest"):
        assert set(learnt[unit]).isdisjoint(roles.held_out[unit])
