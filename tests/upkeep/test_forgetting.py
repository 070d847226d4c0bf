"""`forget` deletes what the workspace's records name and nothing else, looks again, and holds whatever git does."""

import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from dvc.repo import Repo

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.flows.index import split_recordings
from pcgflow.registry.decisions import bar_versions
from pcgflow.registry.registration import register_folder
from pcgflow.serving.served import Served
from pcgflow.upkeep.cleaning import clean
from pcgflow.upkeep.drift import check_drift
from pcgflow.upkeep.pushing import push_versions
from pcgflow.upkeep.withdrawals import follow_withdrawals
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.audits import (
    LEAVER,
    MODEL,
    commit_all,
    forget,
    git_content,
    holders,
    import_and_index,
    patient,
    take,
    tells_of,
    write_patients,
)
from support.sounds import write_heart
from support.workspaces import aliases, call, contents, files_in, registry_of, set_params

WHO = patient(LEAVER)


def dvc_add(folder, path, remote=None):
    with Repo(str(folder), config={"remote": {"to": {"url": str(remote)}}} if remote else {}) as repo:
        repo.add(str(folder / path))
        if remote:
            repo.push(remote="to")


def change_remotes(study, **remotes):
    with Repo(str(study)) as repo, repo.config.edit("repo") as settings:
        settings["remote"].update(remotes)


def test_another_study_on_the_same_remote_keeps_its_own_patient_of_that_id(audited):
    top, study, *_ = audited
    other = top / "elsewhere/other"
    write_patients(top / "elsewhere/clinic", 32)  # All its other recordings are the same as this study's.
    write_heart(top / "elsewhere/clinic" / take(LEAVER), seed=77)
    other.mkdir()
    shutil.copy(study / "params.yaml", other)
    Repo.init(str(other), no_scm=True).close()
    import_corpus("own", load_params(other / "params.yaml").corpora, other, other / "data/raw/own")
    dvc_add(other, "data/raw/own", top / "shelf")
    theirs = contents(other / ".dvc/cache/files")

    forget(LEAVER)
    assert contents(top / "shelf/files").items() >= theirs.items()
    assert not holders(tells_of(top, LEAVER)[:1], top / "shelf")
    change_remotes(other, shelf={"url": str(top / "shelf")})
    call(other, "bash", "-c", "sed -i 's/no_scm = True/&\\n    remote = shelf/' .dvc/config")
    assert take(LEAVER) in set(import_and_index(other)["id"].str.removeprefix("own/"))


def test_no_recording_is_new_after_the_champion_has_fallen_back_to_an_earlier_one(audited):
    def drift():
        return check_drift(Workspace.at(study), registry_of(study), load_params(study / "params.yaml")).lines

    study, record = audited.study, audited.study / ".pcgflow/drift_seen.json"
    before = json.loads(record.read_text())
    forget(LEAVER, remote=False)
    import_and_index(study)
    assert aliases(study)["champion"] == audited.versions[0]
    assert (drift(), len(json.loads(record.read_text()))) == ([], len(before) - 1)
    record.unlink()  # As in a new clone.
    assert ["starts from today's" in line for line in drift()] == [True]
    assert drift() == []


def test_the_users_tables_and_notes_stay_and_are_named(audited):
    top, study, *_ = audited
    mention = f"id,group\nown/{take(LEAVER)},own/{WHO}\n"
    (study / "data/own").symlink_to(top / "clinic")
    set_params(study, {"corpora.own.path": "data/own"})
    names = ["data/mine.csv", "reports/notes.md", "reports/predictions/mine.csv", "data/own/paths.txt", "tracked.csv"]
    for name in names:
        (study / name).write_text(mention)
    shutil.copytree(top / "clinic", study / "archive")
    for name in ("tracked.csv", "archive"):
        dvc_add(study, name)
    clinic = contents(top / "clinic")

    plan, beyond = forget(LEAVER).split("Out of reach:")
    assert [(study / name).read_text() for name in names] == [mention] * len(names)
    assert contents(top / "clinic") == clinic
    for name in ("labels.csv", "paths.txt", *names[:3], "your tracked.csv", "your archive, with 1 of their files"):
        assert name in beyond and name not in plan
    assert "data/recordings.parquet" in plan and "data/raw/own (4 files)" in plan
    shutil.rmtree(study / "archive")
    with Repo(str(study)) as repo:
        repo.checkout([str(study / "archive.dvc")])
    assert contents(study / "archive") == clinic


@pytest.mark.parametrize("is_imported", [True, False])
def test_a_recording_that_the_table_has_moved_to_another_patient_stays(audited, is_imported):
    top, study, *_ = audited
    table = top / "clinic/labels.csv"
    table.write_text(table.read_text().replace(f",{WHO},", f",{patient(27)},"))
    if is_imported:
        import_and_index(study)
    assert f"{take(LEAVER)} was once theirs, and stays, since it is now of {patient(27)}" in forget(LEAVER)
    assert not holders([WHO.lower().encode()], study, top / "shelf")
    assert holders(tells_of(top, LEAVER)[:1], top / "shelf")
    assert (import_and_index(study)["group"] == f"own/{patient(27).lower()}").sum() == 2


def test_one_person_after_another_goes_from_a_remote_that_was_left_out_at_first(audited):
    top, study, *_ = audited
    tells = tells_of(top, LEAVER) + tells_of(top, 26)
    (top / "clinic" / take(26)).unlink()
    forget(LEAVER, remote=False)
    assert holders(tells[:3], top / "shelf") and not holders(tells[:3], study)
    import_and_index(study)  # Now only the records know the second.
    forget(26)
    assert not holders(tells, study, top / "shelf")
    assert pcgflow.trace(audited.versions[0])["missing"] == []


def test_a_remote_that_cannot_be_cleaned_is_named_and_the_others_are_cleaned(audited):
    top, study, *_ = audited
    share, away = top / "share", shutil.copytree(top / "shelf", top / "away")
    share.mkdir()  # A mount point without its disk.
    change_remotes(
        study,
        share={"url": str(share)},
        web={"url": "http://127.0.0.1:9/data"},
        aware={"url": "s3://hearts/aware", "version_aware": True, "endpointurl": "http://127.0.0.1:9"},
    )
    with pytest.raises(PcgflowError) as error:
        forget(LEAVER)
    for words in ("remote share has no data", "not mounted", "remote web is HTTP", "remote aware is version_aware"):
        assert words in str(error.value)
    assert not holders(tells_of(top, LEAVER), study, top / "shelf") and not list(share.iterdir())

    away.replace(share)
    with pytest.raises(PcgflowError) as error:
        forget(LEAVER)
    assert "share" not in str(error.value) and not holders(tells_of(top, LEAVER), share)


def test_a_barred_version_has_no_weights_and_each_use_says_why(audited):
    top, study, models, (first, second, third) = audited
    served, audio = Served("abnormal", str(third)), top / "clinic" / take(1)
    forget(LEAVER)
    kept = {digest for folder in (study, top / "shelf") for digest in contents(folder).values()}
    assert [model["weights.safetensors"] in kept for model in models] == [True, False, False]
    assert not served._poll()
    uses = [
        lambda: served.find(None),
        lambda: Served(None, str(second)),
        lambda: pcgflow.predict(audio, model=second),
        lambda: pcgflow.Classifier.load(model=third).export(top / "model.onnx"),
    ]
    for use in uses:
        with pytest.raises(PcgflowError, match="learnt from a person who withdrew"):
            use()
    assert "learnt from a person who withdrew" in pcgflow.trace(third)["missing"][0]

    registry, workspace = registry_of(study), Workspace.at(study)
    bar_versions(registry, [registry.resolve("abnormal", str(first))])  # An earlier release did no more than this.
    assert "the weights of 1 barred versions" in next(clean(workspace, load_params(workspace.params), None))
    assert models[0]["weights.safetensors"] not in contents(study / "mlartifacts").values()


def test_an_id_goes_from_reasons_and_deleted_runs_and_another_prefect_database_is_named(audited):
    top, study, _, (first, *_) = audited
    pcgflow.promote(task="abnormal", version=first, force=True, reason=f"{WHO} complained")
    registry = registry_of(study)
    old = registry.client.create_run(registry.experiment, tags={"pcgflow_workspace": "workspace-0"}).info.run_id
    registry.client.log_text(old, f"<td>own/{WHO}</td>", "report.html")
    registry.client.delete_run(old)
    (study / ".env").write_text(f"PREFECT_API_DATABASE_CONNECTION_URL=sqlite+aiosqlite:///{top}/other.db\n")

    assert f"Prefect's database sqlite+aiosqlite:///{top}/other.db" in forget(LEAVER)
    assert not holders(tells_of(top, LEAVER), study)
    assert any("[withdrawn] complained" in text for text in pcgflow.trace(first)["decisions"])
    assert registry.client.get_run(old).info.lifecycle_stage == "deleted"


def test_neither_git_nor_the_registry_lets_anyone_test_an_id(audited):
    _, study, *_ = audited
    forget(LEAVER)
    commit_all(study)
    (key,) = {each.key for each in Withdrawn.read(Workspace.at(study).withdrawn).by_name.values()}
    secrets = [key, name_hash(f"own/{WHO.lower()}"), *import_and_index(study)["audio_digest"]]
    shared = b"".join([git_content(study), *(file.read_bytes() for file in files_in(study / "mlartifacts"))])
    assert not [secret for secret in secrets if secret.encode() in shared]
    in_git = Withdrawn.read(study / "withdrawn.json")
    assert in_git.people and not in_git.has(f"own/{WHO}")
    assert in_git.with_recordings(secrets[-1:]).has(f"own/{WHO}")
    assert "key" not in json.loads((study / "withdrawn.json").read_text())["withdrawals"][0]


@pytest.mark.parametrize("shares", ["git", "registry", "remote"])
def test_a_new_clone_of_an_older_commit_keeps_them_out(audited, monkeypatch, shares):
    top, study, *_ = audited
    older, clone = commit_all(study), top / "clone"
    forget(LEAVER, remote=shares == "remote")
    if shares == "git":
        commit_all(study)
    if shares == "registry":
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{study}/mlflow.db")
    call(top, "git", "clone", study, clone)
    call(clone, "git", "checkout", older)
    write_heart(top / "clinic/later.wav", seed=78)  # Only their ID tells that this one is theirs.
    with (top / "clinic/labels.csv").open("a") as table:
        table.write(f"later.wav,normal,{WHO},Training\n")
    assert len(import_and_index(clone)) == 31
    assert not holders(tells_of(top, LEAVER), clone)


def test_a_copy_that_still_has_them_neither_indexes_registers_serves_nor_pushes_them(audited):
    top, study, _, (first, *_) = audited
    copy = Workspace.at(shutil.copytree(study, top / "copy", symlinks=True))
    forget(LEAVER)
    with pytest.raises(PcgflowError, match="has just withdrawn in another clone"):
        push_versions(copy)
    assert not holders(tells_of(top, LEAVER), top / "shelf")
    follow_withdrawals(copy)
    assert aliases(copy.root) == {"champion": first}
    with pytest.raises(PcgflowError, match="learnt from a person who withdrew"):
        register_folder(copy, registry_of(copy.root), copy.root / MODEL)
    params = load_params(copy.params)
    split_recordings.fn(copy, params.corpora.use, params.index)
    assert len(pd.read_parquet(copy.manifest)) == 31
    with closing(sqlite3.connect(copy.database)) as database:
        assert database.execute("SELECT count(*) FROM runs WHERE name = 'withdrawal'").fetchone() == (1,)
