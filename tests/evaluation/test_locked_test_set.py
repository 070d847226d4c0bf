"""A team's own test set reaches no fit and no choice."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora import index
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.own import folder
from pcgflow.corpora.params import IndexParams, OwnFolder, OwnParams
from pcgflow.evaluation.data_check import changed_test_set, describe_data
from pcgflow.evaluation.leaderboard import Entry, leaderboard, no_audio_baseline
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import too_few
from pcgflow.evaluation.roles import assign_roles, judging
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE
from support.copies import COPIES
from support.sounds import write_heart, write_study

PLAN = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")


def listing(corpus, rows):
    """Each row is a person, an audio's digest and the team's split. Even people are positive."""
    table = pd.DataFrame(rows, columns=["person", "audio_digest", "fixed_split"])
    table = table.assign(
        id=[f"{corpus}/{place}" for place in range(len(table))],
        group=[f"{corpus}/{person}" for person in table["person"]],
        abnormal=(table["person"] % 2 == 0).astype("boolean"),
        **{"corpus": corpus, "source": corpus, "path": "", "seconds": 5.0, "poor_quality": False, "error": None},
    ).assign(murmur=lambda rows: rows["abnormal"])
    return table if table["fixed_split"].notna().any() else table.drop(columns="fixed_split")


def manifest_of(own, public=()):
    listings = {"own": listing("own", own)} | ({"circor": listing("circor", public)} if public else {})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(index, "list_corpus", lambda _, corpus: listings[corpus])
        patch.setattr(index, "map_copies_to_originals", lambda *_: {})
        return index.build_manifest(None, listings, IndexParams())[0]


@given(
    locked=st.integers(1, 20),
    others=st.sets(st.integers(20, 400), max_size=60) | st.just(set(range(20, 400))),
    val_from=st.sampled_from([200, 999]),
    has_public=st.booleans(),
    is_external=st.booleans(),
)
def test_no_locked_person_reaches_a_fit_a_ranking_or_the_gate(locked, others, val_from, has_public, is_external):
    # Each has a second recording for which the team wrote no split, and the first also took part in a public corpus.
    own = [(person, f"{person}-{take}", None if take else "test") for person in range(locked) for take in (0, 1)]
    own += [(person, f"{person}-0", "val" if person >= val_from else "train") for person in others]
    public = [(person, f"public-{person}", None) for person in range(60)] + [(0, "0-0", None)]
    manifest = manifest_of(own, public if has_public else ())
    roles = assign_roles(manifest, "abnormal", EvaluateParams(unheard={"abnormal": ["own"] * is_external}))
    theirs = {f"own/{person}" for person in range(locked)}
    fitted = with_auxiliary(PLAN, roles.train, roles.auxiliary)
    for part in (fitted, roles.val, roles.in_folds, roles.at_the_gate, judging(roles.rows, "val")):
        assert not {*theirs, "circor/0"} & set(part["group"])
    assert set(judging(roles.rows, "test").query("corpus == 'own'")["group"]) == theirs


@pytest.mark.parametrize("second", [(7, "b", "train"), (9, "a", "train")], ids=["by ID", "by audio"])
def test_a_person_on_both_sides_is_refused_by_name(second):
    with pytest.raises(PcgflowError, match=r"two sides of your split.*: 7"):
        manifest_of([(7, "a", "test"), second, (8, "c", "train")])


def test_a_test_set_that_changes_is_reported():
    def warning(before, now):
        return changed_test_set(
            describe_data(manifest_of(now), pd.DataFrame({"id": [], "reason": []}), manifest_of(before))
        )

    first = [(1, "a", "test"), (2, "b", "test"), (3, "c", "test"), (4, "d", "train")]
    assert warning(first, [*first, (5, "e", "train")]) is None
    changed = warning(first, [(1, "a", "test"), (2, "new", "test"), (3, "c", "train"), (4, "d", "test")])
    assert changed.endswith("1 joined (own/4), 1 left (own/3), 1 changed (own/2).")


@pytest.mark.parametrize(
    ("names", "tables"),
    [
        ("a b", {"labels": "file,label,Split\na,normal, TRAIN \nb,abnormal,Test"}),
        ("a b", {"labels": "file;label;cohort\na;normal;development\nb;abnormal;hold-out"}),
        ("a b", {"labels": "file,label,is_test\na,normal,0\nb,abnormal,1"}),
        ("a b", {"labels": "file,label,is_test\na,normal,\nb,abnormal,x"}),
        ("a b", {"labels": "file,label,test\na,normal,no\nb,abnormal,yes"}),
        ("a b", {"labels": "file,label,Held out?\na,normal,\nb,abnormal,\N{CHECK MARK}"}),
        ("a b", {"labels": "file,label,cohort\na,normal,train\nb,abnormal,external test"}),
        ("a b", {"labels": "file,label,group\na,normal,Derivation cohort\nb,abnormal,External validation"}),
        ("a b", {"train": "file,label\na,normal", "test": "file,label\nb,abnormal"}),
        ("a b", {"labels": "file,label,patient\na,normal,1\nb,abnormal,2", "people": "patient,set\n1,train\n2,test"}),
        ("train/a test/b", {"labels": "file,label\na,normal\nb,abnormal"}),
        ("Training set/normal/a Test set/abnormal/b", {}),
        ("normal/train/a abnormal/test/b", {}),
    ],
)
def test_a_split_as_teams_write_it(tmp_path, names, tables):
    for name in names.split(" ") if "set" not in names else names.replace(" Test", "|Test").split("|"):
        write_heart(tmp_path / f"{name}.wav", seconds=1)
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    recordings = folder.read(OwnFolder("own", OwnParams(), tmp_path))
    assert {each.file.stem: each.split == "test" for each in recordings} == {"a": False, "b": True}


def test_a_split_that_is_unclear_is_named(tmp_path, caplog):
    def read(*cells):
        (tmp_path / "labels.csv").write_text("file,label,split\na,normal,{}\nb,abnormal,{}".format(*cells))
        return [each.split for each in folder.read(OwnFolder("own", OwnParams(), tmp_path))]

    for name in ("a", "train/b"):
        write_heart(tmp_path / f"{name}.wav", seconds=1)
    with pytest.raises(PcgflowError, match="split holds tset"):
        read("train", "tset")
    with pytest.raises(PcgflowError, match=r"the folders and the column split put train/b\.wav into different"):
        read("train", "test")
    assert (read(1, 2), "is not used as a split" in caplog.text) == ([None, None], True)


@pytest.mark.parametrize(
    ("column", "cells"),
    [("cohort", ("train", "Leeds")), ("arm", ("main", "test")), ("is_test", ("", "maybe")), ("is_train", ("1", "0"))],
)
def test_a_column_that_may_hold_a_split_is_named_and_refused(tmp_path, column, cells):
    for name in "ab":
        write_heart(tmp_path / f"{name}.wav", seconds=1)
    (tmp_path / "labels.csv").write_text("file,label,{}\na,normal,{}\nb,abnormal,{}".format(column, *cells))
    with pytest.raises(PcgflowError, match=f"The column {column} .*--column split="):
        folder.read(OwnFolder("own", OwnParams(), tmp_path))
    assert len(folder.read(OwnFolder("own", OwnParams(columns={"split": ""}), tmp_path))) == 2


@pytest.mark.parametrize("kind", ["quieter", "MP3", "1 kHz"])
def test_copies_of_training_recordings_are_no_test_set(tmp_path, kind):
    clinic, lines = tmp_path / "clinic", ["file,patient,murmur,split"]
    for person in range(4):
        write_heart(clinic / f"{person}.wav", person, 6, rate_bpm=60 + 7 * person)
        lines.append(f"{person}.wav,P{person},{person % 2},train")
    (clinic / "copy.wav").write_bytes(COPIES[kind](read_audio(clinic / "1.wav").samples))
    (clinic / "labels.csv").write_text("\n".join([*lines, "copy.wav,P9,1,test"]))
    for ask in (pcgflow.evaluate, pcgflow.load_recordings, lambda given: pcgflow.adapt(given, tmp_path / "model")):
        with pytest.raises(PcgflowError, match=r"two sides of your split.*: P1; P9"):
            ask(clinic)
    alone, with_copy = (
        pcgflow.predict_patient([clinic / name for name in names.split()])
        for names in ("1.wav 2.wav", "1.wav 2.wav copy.wav")
    )
    assert (with_copy.probability, "counts once" in with_copy.note) == (alone.probability, True)


def test_adapt_and_the_folds_of_a_table_keep_it(tmp_path):
    study = write_study(tmp_path / "study", patients=16, seconds=3)
    data = pcgflow.load_recordings(study, "gallop").table
    is_tested = data["patient"].isin(data["patient"].unique()[:4])
    table = data[["path", "patient"]].assign(gallop=data["label"], split=np.where(is_tested, "test", "train"))
    (study / "study.csv").unlink()
    table.to_csv(study / "labels.csv", index=False)
    result = pcgflow.adapt(study, tmp_path / "model", task="gallop")
    assert (result.before.patients, result.after.patients, result.test.patients) == (12, 12, 4)
    data = pcgflow.load_recordings(study, "gallop")
    evaluated = pcgflow.evaluate(study, model=tmp_path / "model", by="split")
    assert (evaluated.heard_patients, evaluated.subgroups["split"]["test"]["auroc"]) == (12, result.test.auroc)
    tested = pcgflow.evaluate(study, model=tmp_path / "model", split="test")
    assert (tested.patients, tested.auroc, tested.patient_auroc) == (4, result.test.auroc, result.test.patient_auroc)
    assert not np.isin(np.concatenate([np.r_[fold] for fold in data.folds(3)]), np.flatnonzero(is_tested)).any()


def test_a_small_external_source_of_the_team_has_one_count_everywhere():
    public = [(person, f"public-{person}", None) for person in range(60)]
    manifest = manifest_of([(person, str(person), None) for person in range(10)], public)
    roles = assign_roles(manifest, "abnormal", EvaluateParams(unheard={"abnormal": ["own"]}))
    parts = [judging(roles.rows, "val"), judging(roles.rows, "test"), roles.at_the_gate]
    assert [part.query("scope == 'unheard'")["group"].nunique() for part in parts] == [10, 10, 10]
    assert "0 positive and 5 normal people" in too_few(parts[0].query("scope == 'unheard' and not label"), 5)


def test_models_are_ranked_on_the_same_people_and_each_keeps_the_locked_ones_that_it_has_not_seen():
    own = [(person, str(person), "test" if person < 38 else "train") for person in range(88)]
    params = EvaluateParams(resamples=100)
    roles = assign_roles(manifest_of(own), "abnormal", params)
    rows = no_audio_baseline(roles).predictions
    is_seen = rows["group"].isin([f"own/{person}" for person in range(26, 49)])
    about = {"simulated": False}
    board = leaderboard(
        [Entry("abnormal", "ours", rows, about), Entry("abnormal", "shipped", rows[~is_seen], about)], roles, params
    )
    tested = board.query("split == 'test'").set_index("architecture").sort_index()
    assert tested[["locked_people", "locked_left_out", "groups", "ranking_people"]].to_numpy().tolist() == [
        [38, 0, 38, 39],
        [26, 12, 26, 39],
    ]
    assert "The ranking leaves out 11 people whom one of the models has seen" in board["why"][0]
