import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcgflow
from pcgflow.common.csv_files import write_csv
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora import label_tables
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.manifest import read_manifest, write_manifest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.splits import hashed_split, join_duplicates, stratified_split
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from support.copies import COPIES
from support.sounds import write_heart

SHARES = IndexParams().shares
PAIRS = st.lists(st.tuples(st.integers(0, 15).map(str), st.integers(0, 15).map(str)), min_size=1, max_size=60)


def index(root, *corpora, **params):
    for corpus in corpora:
        import_corpus(corpus, CorporaParams(use=corpora, simulated={"patients": 30}), root, root / "data/raw" / corpus)
    manifest, left_out = build_manifest(root, corpora, IndexParams(**params))
    return manifest, dict(zip(left_out["id"], left_out["reason"], strict=True))


@given(PAIRS, st.integers(0, 99))
def test_neither_a_group_nor_identical_audio_crosses_a_split(pairs, seed):
    groups, audio = (pd.Series(column) for column in zip(*pairs, strict=True))
    split = stratified_split(join_duplicates(groups, audio), audio.str[-1], SHARES, seed)
    assert split.notna().all()
    assert split.groupby(groups).nunique().max() == split.groupby(audio).nunique().max() == 1


@given(st.lists(st.text(), min_size=2, max_size=30))
def test_a_hashed_split_does_not_depend_on_the_other_groups(names):
    assert hashed_split(pd.Series(names), SHARES, 0)[0] == hashed_split(pd.Series(names[:1]), SHARES, 0)[0]


def test_every_stratum_gets_its_shares():
    groups = pd.Series([f"g{i // 3}" for i in range(900)])
    strata = pd.Series(["rare" if i < 120 else "common" for i in range(900)])
    shares = pd.crosstab(strata, stratified_split(groups, strata, SHARES, 0), normalize="index")
    assert (shares - pd.Series(SHARES)).abs().max(axis=None) < 0.02


def test_a_patient_stays_in_their_split_however_a_spreadsheet_writes_the_number(tmp_path):
    lines = ["file;label;patient"]
    for number in range(1231, 1241):
        for spelling in (f"{number}", f"00{number}", f"{number}.0", f"{number:,}", f"{number:,}".replace(",", ".")):
            write_heart(tmp_path / f"data/own/{len(lines)}.wav", seed=len(lines), seconds=1)
            lines.append(f"{len(lines)}.wav;normal;{spelling}")
    (tmp_path / "data/own/labels.csv").write_text("\n".join(lines))
    manifest, _ = index(tmp_path, "own", val=0.3, test=0.3)
    patient = (manifest["id"].str.extract(r"(\d+)")[0].astype(int) - 1) // 5
    assert manifest["split"].nunique() > manifest["split"].groupby(patient).nunique().max() == 1


def test_adding_recordings_moves_none_and_copies_are_left_out(tmp_path):
    before, _ = index(tmp_path, "simulated")
    own = tmp_path / "data/own"
    for name, seed in {"normal/new": 1, "normal/twin": 2, "abnormal/twin": 2, "normal/x": 3, "normal/y": 3}.items():
        write_heart(own / f"{name}.wav", seed)
    (own / "normal/copy.wav").write_bytes((tmp_path / before["path"][0]).read_bytes())
    after, left_out = index(tmp_path, "simulated", "own")
    pd.testing.assert_frame_equal(after[: len(before)], before)
    assert left_out == {
        "own/abnormal/twin.wav": "same audio under conflicting labels",
        "own/normal/twin.wav": "same audio under conflicting labels",
        "own/normal/copy.wav": "same audio as in another corpus",
    }
    assert after.groupby("audio_digest")["split"].nunique().max() == 1
    assert all((tmp_path / path).is_file() for path in after["path"])


def test_a_patient_keeps_the_split_when_a_spreadsheet_drops_the_zeros(tmp_path):
    for i in range(20):
        write_heart(tmp_path / f"data/own/normal/{i}/a.wav", i, 1)
        write_heart(tmp_path / f"data/own/normal/{i:03d}/a.wav", 100 + i, 1)
    manifest, _ = index(tmp_path, "own")
    assert manifest.groupby(manifest["group"].str[4:].astype(int))["split"].nunique().max() == 1
    assert manifest["split"].nunique() > 1


def test_unreadable_files_are_listed_and_stop_the_run_only_above_the_share(tmp_path):
    for i in range(4):
        write_heart(tmp_path / f"data/own/normal/{i}.wav", i, 1)
    (tmp_path / "data/own/normal/empty.wav").touch()
    assert index(tmp_path, "own", max_unreadable=0.25)[1] == {"own/normal/empty.wav": "the file is empty"}
    with pytest.raises(PcgflowError, match=r"1 of the 5 .*empty\.wav.*index\.max_unreadable"):
        index(tmp_path, "own")


def test_a_manifest_of_a_later_release_is_refused_by_name(tmp_path, monkeypatch):
    manifest, _ = index(tmp_path, "simulated")
    with monkeypatch.context() as later:
        later.setattr(label_tables, "FORMAT", 5)
        write_manifest(tmp_path / "m.parquet", manifest.assign(fixed_split="test"))
    with pytest.raises(PcgflowError, match=r"m\.parquet has format version 5"):
        read_manifest(tmp_path / "m.parquet")


def test_names_stay_text_in_csv(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"name": ["=1+1", "plain"], "value": [-1.5, 2]}))
    assert (tmp_path / "a.csv").read_text() == "name,value\n'=1+1,-1.5\nplain,2\n"


def test_two_spellings_of_a_patient_are_one_group(tmp_path):
    for seed, name in enumerate("abc"):
        write_heart(tmp_path / f"data/own/{name}.wav", seed, 1)
    (tmp_path / "data/own/labels.csv").write_text("file,label,patient\na,normal,007\nb,normal,7\nc,abnormal,8\n")
    assert list(index(tmp_path, "own")[0]["group"]) == ["own/7", "own/7", "own/8"]


def test_own_patients_who_share_audio_are_one_group(tmp_path):
    for name, seed in {"ann/1": 1, "ann/2": 2, "bob/1": 2, "bob/2": 3, "cy/1": 4}.items():
        write_heart(tmp_path / f"data/own/normal/{name}.wav", seed, 1)
    manifest, _ = index(tmp_path, "own", val=0.01, test=0.01)
    assert list(manifest["group"]) == ["own/ann"] * 4 + ["own/cy"]


def test_recordings_without_patients_only_train_until_the_team_says_that_each_is_a_person(tmp_path):
    for number in range(30):
        write_heart(tmp_path / f"data/own/{('normal', 'abnormal')[number % 2]}/{number}.wav", number, 1)

    def own_splits(*corpora):
        roles = assign_roles(build_manifest(tmp_path, corpora, IndexParams())[0], "abnormal", EvaluateParams())
        roles.require_both_classes()
        return set(roles.rows["split"][roles.rows["scope"] == "own"])

    index(tmp_path, "simulated", "own")
    assert own_splits("simulated", "own") == {"train"}
    with pytest.raises(PcgflowError, match="name no patient only train"):
        own_splits("own")
    with pytest.raises(PcgflowError, match="--column patient="):
        pcgflow.init(tmp_path / "study", own=tmp_path / "data/own")
    import_corpus(
        "own", CorporaParams(use=["own"], own={"columns": {"patient": ""}}), tmp_path, tmp_path / "data/raw/own"
    )
    assert own_splits("own") == {"folds"}


@pytest.mark.parametrize("kind", ["quieter", "11.025 kHz", "bare MP3"])
def test_a_copy_at_another_level_rate_or_codec_counts_as_identical_audio(tmp_path, kind):
    def import_with(*rows):
        lines = ["file,patient,label,split", "0.wav,P0,normal,train", "1.wav,P1,normal,test", *rows]
        (own / "labels.csv").write_text("\n".join(lines))
        return index(tmp_path, "simulated", "own")

    def copy(file):
        (own / "copy.wav").write_bytes(COPIES[kind](read_audio(file).samples))

    own, (public, _) = tmp_path / "data/own", index(tmp_path, "simulated")
    first, _ = (write_heart(own / f"{seed}.wav", seed) for seed in range(2))
    copy(first)
    with pytest.raises(PcgflowError, match=r"two sides of your split.*P0.*P2"):
        import_with("copy.wav,P2,normal,test")
    _, left_out = import_with("copy.wav,P0,abnormal,train")
    assert left_out == dict.fromkeys(["own/0.wav", "own/copy.wav"], "same audio under conflicting labels")
    copy(tmp_path / public["path"][0])
    manifest, left_out = import_with("copy.wav,P2,normal,test")
    assert left_out[public["id"][0]] == "the person is in the team's test set"
    assert "own/copy.wav" in set(manifest["id"])
