"""Several folders in one workspace, and columns that the user names."""

import shutil

import pandas as pd
import pytest
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import assign_roles
from pcgflow.upkeep.people import with_folder
from pcgflow.workspace.fingerprints import fingerprints
from pcgflow.workspace.params import check_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.templates import TEMPLATE
from support.sounds import write_heart


def write_site(folder, seed, words=("normal", "abnormal"), people=4):
    lines = ["file,label,patient"]
    for take in range(2 * people):
        write_heart(folder / f"{take}.wav", seed + take, 2)
        lines.append(f"{take}.wav,{words[take // 2 % 2]},00{take // 2}")
    (folder / "labels.csv").write_text("\n".join(lines))


def index(root, **sections):
    params = CorporaParams(use=list(sections), **sections)
    for name in sections:
        import_corpus(name, params, root, root / "data/raw" / name)
    manifest, left_out = build_manifest(root, params.use, IndexParams())
    return manifest.set_index("id", drop=False), dict(zip(left_out["id"], left_out["reason"], strict=True))


def params_with(**corpora):
    content = YAML(typ="safe").load(TEMPLATE / "params.yaml")
    content["corpora"] |= corpora
    return check_params(content, "params.yaml")


def test_one_number_in_two_folders_is_two_people_unless_the_team_says_otherwise(tmp_path):
    write_site(tmp_path / "data/own", 0)
    write_site(tmp_path / "data/own/south", 100, ("fine", "odd"))
    south = {"path": "data/own/south", "ill": ["odd"], "healthy": ["fine"]}
    manifest, left_out = index(tmp_path, own={}, south=south)
    assert (manifest["source"].value_counts().to_dict(), left_out) == ({"own": 8, "south": 8}, {})
    assert (manifest["group"].nunique(), manifest["abnormal"].sum()) == (8, 8)
    assert set(assign_roles(manifest.reset_index(drop=True), "abnormal", EvaluateParams()).rows["scope"]) == {"own"}
    joined, _ = index(tmp_path, own={}, south=south | {"same_patients_as": "own"})
    assert set(joined["group"]) == {f"own/{number}" for number in range(4)}
    assert joined.groupby("group")["split"].nunique().max() == 1


def test_the_same_audio_in_two_folders_is_one_recording_of_one_person_and_moves_nobody_in_the_first(tmp_path):
    write_site(tmp_path / "data/own", 0, people=12)
    write_site(tmp_path / "east", 100, people=12)
    alone, _ = index(tmp_path, own={})
    for take in range(0, 20, 2):
        shutil.copy(tmp_path / f"data/own/{take + 4}.wav", tmp_path / f"east/{take}.wav")
    shutil.copy(tmp_path / "data/own/0.wav", tmp_path / "east/22.wav")
    manifest, left_out = index(tmp_path, east={"path": "east"}, own={})
    assert left_out == {
        f"east/{take}.wav": "same audio as in another folder" for take in range(0, 20, 2)
    } | dict.fromkeys(["own/0.wav", "east/22.wav"], "same audio under conflicting labels")
    assert manifest["audio_digest"].is_unique
    for take in range(0, 20, 2):
        assert manifest.loc[[f"east/{take + 1}.wav", f"own/{take + 4}.wav"], ["group", "split"]].nunique().max() == 1
    assert manifest["split"][alone.index[1:]].equals(alone["split"][1:])


def test_a_change_in_one_folder_leaves_the_fingerprint_of_the_one_around_it(tmp_path):
    write_site(tmp_path / "data/own", 0, people=1)
    write_site(tmp_path / "data/own/south", 100, people=1)
    params = params_with(use=["own", "south"], south={"path": "data/own/south"})
    before = fingerprints(Workspace.at(tmp_path), params)["download"]
    write_heart(tmp_path / "data/own/south/new.wav")
    after = fingerprints(Workspace.at(tmp_path), params)["download"]
    assert [after[name] == before[name] for name in ("own", "south")] == [True, False]


def test_a_further_folder_has_the_task_of_own_and_none_of_its_words():
    corpora = params_with(
        own={"task": "AS", "ill": ["0"]}, south={"path": "s"}, east={"path": "e", "task": "MR"}
    ).corpora
    assert [(each.task, each.ill) for each in corpora.folders.values()] == [("AS", ["0"]), ("AS", []), ("MR", [])]
    assert set(corpora.task_names.values()) == {"abnormal", "murmur", "AS", "MR"}


@pytest.mark.parametrize(
    ("corpora", "message"),
    [
        ({"use": ["south"]}, "use names south, which has no section"),
        ({"use": ["pascl"]}, "did you mean pascal"),
        ({"pascl": {"path": "x"}}, "did you mean pascal"),
        ({"south": "/data/south"}, r"south: \{path: DIR\}"),
        ({"South Wing": {"path": "x"}}, "small letters"),
        ({"south": {"path": "x", "tabel": "t.csv"}}, "corpora.south.tabel is not a parameter; did you mean table"),
        ({"south": {"path": "x", "same_patients_as": "north"}}, "should name another folder"),
        ({"use": ["own", "south"], "south": {"path": "data/own/"}}, "a path of its own"),
        ({"own": {"path": ["a", "b"]}}, "give each further one a name"),
        ({"own": {"columns": {"person": "x"}}}, "'patient'"),
    ],
)
def test_a_mistake_about_folders_is_named(corpora, message):
    with pytest.raises(PcgflowError, match=message):
        params_with(**corpora)


def test_an_id_without_its_folder_must_be_of_one_person():
    rows = pd.DataFrame(
        {"id": ["own/a", "south/a", "south/b", "own/c"], "group": ["own/1", "south/01", "south/2", "own/x/3"]}
    )
    scopes = {"own": "own", "south": "south", "east": "own"}
    given = ["2", "south/1", "own/1", "east/1", "x/3", "9"]
    assert [with_folder(each, rows, scopes) for each in given] == [
        "south/2",
        "south/1",
        "own/1",
        "own/1",
        "own/x/3",
        "own/9",
    ]
    with pytest.raises(PcgflowError, match="write own/1 or south/1"):
        with_folder("1", rows, scopes)


@pytest.fixture
def clinic(tmp_path):
    """Every guess is wrong here: `patient` is an age group, `label` and `murmur` are old, and `device` is a user."""
    lines = ["Export of May", "Take,patient,Study  No,label,murmur,Final,device,Scope,Where,Arm,split"]
    for take in range(4):
        write_heart(tmp_path / f"{take}.wav", take, 2)
        final, arm = ("normal", "murmur")[take // 2], ("train", "test")[take // 2]
        lines.append(f"{take}.wav,child,S{take // 2},normal,0,{final},ann,eko,{'AV' if take % 2 else 'MV'},{arm},val")
    (tmp_path / "list.csv").write_text("\n".join(lines))
    return tmp_path


def test_named_columns_overrule_each_guess(clinic):
    columns = {
        "file": "take",
        "patient": "study no",
        "label": "Final",
        "source": "Scope",
        "site": "Where",
        "split": "Arm",
    }
    data = pcgflow.load_recordings(clinic, "murmur", columns=columns)
    assert data.table[["label", "patient", "source", "site"]].to_numpy().tolist() == [
        [take > 1, f"S{take // 2}", "eko", "AV" if take % 2 else "MV"] for take in range(4)
    ]
    with pytest.raises(PcgflowError, match="1 people make no 2 folds"):  # The other is in the test set.
        data.folds(2)
    assert set(
        pcgflow.load_recordings(clinic, "murmur", columns=columns | {"source": "", "split": ""}).table["source"]
    ) == {"own"}


def test_a_named_label_may_stand_in_a_table_by_patient(clinic):
    (clinic / "echo.csv").write_text("Study  No,Echo\nS0,abnormal\nS1,normal")
    columns = {"patient": "Study  No", "label": "Echo", "split": ""}
    assert pcgflow.load_recordings(clinic, columns=columns).table["label"].tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"label": "Finale"}, "label column is to be Finale, which is not in list.csv; did you mean Final"),
        ({"split": "Arms"}, "did you mean Arm"),
        ({"split": "Scope"}, "Scope holds eko; write train"),
        ({"person": "x"}, "cannot have the role person"),
    ],
)
def test_a_named_column_that_cannot_serve_is_refused(clinic, columns, message):
    with pytest.raises(PcgflowError, match=message):
        pcgflow.load_recordings(clinic, "murmur", columns=columns)


def test_init_keeps_the_flags_columns(clinic, tmp_path_factory):
    from pcgflow.workspace.params import load_params
    from support.workspaces import call, refusal

    lab = tmp_path_factory.mktemp("lab")
    flags = ["--column", "patient=Study no", "--column", "label=Final", "--column", "split="]
    assert "patients from Study  No" in call(lab, "pcgflow", "init", ".", "--own", clinic, *flags).stderr
    assert load_params(lab / "params.yaml").corpora.own.columns == {
        "patient": "Study no",
        "label": "Final",
        "split": "",
    }
    assert "as in --column patient=ID" in refusal(lab, "pcgflow", "evaluate", clinic, "--column", "patient")
