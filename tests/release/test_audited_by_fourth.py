"""The withdrawals and commits that the release with `forget` and `--push` stored still hold, and still restore."""

import json

import pytest

import pcgflow
from pcgflow.corpora.manifest import read_manifest
from pcgflow.models.inference.seen import read_seen
from pcgflow.upkeep.pushing import push_versions
from pcgflow.workspace.paths import Workspace
from support.audits import (
    MODEL,
    forget,
    git_content,
    holders,
    import_and_index,
    patient,
    prepare_study,
    tells_of,
    write_patients,
)
from support.release import FOURTH, install_release
from support.workspaces import call, contents


@pytest.mark.usefixtures("running_prefect")
def test_its_withdrawal_holds_and_its_commit_restores_and_is_narrowed_before_a_push(shared, tmp_path, monkeypatch):
    release = install_release(FOURTH, shared) / "pcgflow"
    write_patients(tmp_path / "clinic", 24)
    call(tmp_path, release, "init", "study", "--own", "clinic")
    study = prepare_study(tmp_path)
    (study / "notes.txt").write_text("password: SECRET")
    call(study, "git", "add", "notes.txt")
    call(study, release, "forget", patient(23), "--yes")
    call(study, release, "run")
    salt, model = json.loads((study / "withdrawn.json").read_text())["salt"], contents(study / MODEL)
    monkeypatch.chdir(study)
    monkeypatch.delenv("PREFECT_API_URL")

    manifest = read_manifest(study / "data/recordings.parquet")
    seen = read_seen(study / MODEL).unlocked(manifest["audio_digest"])
    assert seen.knows(manifest.assign(audio_digest="other")).sum() == 13
    pcgflow.trace("challenger", restore=tmp_path / "as-stored")
    push_versions(Workspace.at(study))
    pcgflow.trace("challenger", restore=tmp_path / "as-pushed")
    assert contents(tmp_path / "as-stored" / MODEL) == contents(tmp_path / "as-pushed" / MODEL) == model
    sent = git_content(tmp_path / "code.git") + (study / "withdrawn.json").read_bytes()
    assert b"dvc.lock" in sent and b"SECRET" not in sent and salt.encode() not in sent

    forget(22)
    assert not holders(tells_of(tmp_path, 22), study, tmp_path / "shelf")
    (study / "withdrawn.json").unlink()
    assert len(import_and_index(study)) == 22
