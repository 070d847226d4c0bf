"""`dvc repro` in a clone, which has none of what git ignores: no data, no registry and no folder of own recordings."""

import json
import shutil

import pandas as pd
import pytest

from pcgflow.workspace.yaml_text import parse_yaml
from support.sounds import write_clinic, write_heart
from support.workspaces import (
    GIT,
    aliases,
    call,
    copy_workspace,
    set_models,
    stages_run,
    trained_workspace,
)

pytestmark = pytest.mark.usefixtures("running_prefect")


def clone_of(source, folder):
    call(folder.parent, "git", "clone", source, folder)
    return folder


def own_recordings(folder):
    return len(list(folder.glob("data/raw/own/audio/*")))


def publish(folder):
    call(folder, "dvc", "push", "download@own")
    call(folder, *GIT, "commit", "--all", "-m", "Import")


@pytest.fixture(scope="module")
def pushed(shared, tmp_path_factory, prefect_variables):
    """A workspace with six own recordings, whose data is on a remote."""
    place = tmp_path_factory.mktemp("team")
    folder = copy_workspace(trained_workspace(shared), place / "first")
    write_clinic(folder / "data/own", patients=6)
    set_models(folder, "abnormal-energy_svm")
    shutil.rmtree(folder / "data/models/murmur")
    (folder / "data/scores/murmur-spectrogram_cnn.parquet").unlink()
    call(folder, "dvc", "remote", "add", "--default", "shelf", place / "remote")
    call(folder, "dvc", "repro", **prefect_variables)
    call(folder, "dvc", "push")
    call(folder, *GIT, "add", ".")
    call(folder, *GIT, "commit", "-m", "Add the clinic")
    return folder


@pytest.mark.parametrize("flags", [["--pull"], []], ids=["pull", "no pull"])
def test_a_clone_of_a_workspace_gets_all_own_recordings_and_a_challenger(pushed, tmp_path, flags):
    clone = clone_of(pushed, tmp_path / "clone")
    if flags:
        (clone / "data/own").mkdir(parents=True)
    done = call(clone, "dvc", "repro", *flags)
    assert ("train@abnormal-energy_svm" in stages_run(done.stdout)) == (not flags)
    assert (pd.read_parquet(clone / "data/recordings.parquet")["corpus"] == "own").sum() == 6
    assert aliases(clone) == {"challenger": 1}
    assert "its registry did not come along" in done.stderr
    assert call(clone, "git", "status", "--short").stdout == ""


def test_a_clone_follows_what_is_added_and_deleted_elsewhere(pushed, tmp_path):
    first = copy_workspace(pushed, tmp_path / "first")
    clone = clone_of(first, tmp_path / "clone")
    call(clone, "dvc", "pull", "download@own")
    table = first / "data/own/labels.csv"
    table.write_text(table.read_text().replace("000.wav", "new.wav").replace("001.wav,normal,001\n", ""))
    write_heart(first / "data/own/new.wav", seed=77)
    for name in ("000.wav", "001.wav"):
        (first / "data/own" / name).unlink()
    call(first, "dvc", "repro", "download@own")
    publish(first)

    call(clone, "git", "pull")
    call(clone, "dvc", "repro", "--pull", "download@own")
    assert own_recordings(clone) == own_recordings(first) == 5
    assert list(clone.glob("data/raw/own/audio/new-*"))
    assert call(clone, "git", "status", "--short").stdout == ""


def test_a_folder_with_only_some_of_the_recordings_deletes_none(pushed, tmp_path):
    clone = clone_of(pushed, tmp_path / "clone")
    write_clinic(clone / "data/own", patients=2)
    assert "lacks 4 of the 6 recordings" in call(clone, "dvc", "repro", "download@own", status=255).stderr
    before, after = (parse_yaml((folder / "dvc.lock").read_text(), "dvc.lock")["stages"] for folder in (pushed, clone))
    assert (after["download@own"], own_recordings(clone)) == (before["download@own"], 6)
    write_clinic(clone / "data/own", patients=7)
    call(clone, "dvc", "repro", "download@own")
    assert own_recordings(clone) == 7


def test_recordings_that_cannot_be_had_stop_the_run(pushed, tmp_path):
    clone = clone_of(pushed, tmp_path / "clone")
    call(clone, "dvc", "remote", "add", "--local", "--default", "empty", tmp_path / "nothing")
    assert "run `dvc push` where they were" in call(clone, "dvc", "repro", "download@own", status=255).stderr
    assert call(clone, "git", "status", "--short").stdout == ""


def test_a_folder_that_lost_its_audio_stops_the_run_until_the_last_import_is_chosen(pushed, tmp_path):
    folder = copy_workspace(pushed, tmp_path / "first")
    table = (folder / "data/own/labels.csv").read_text()
    shutil.rmtree(folder / "data/own")
    (folder / "data/own").mkdir()
    (folder / "data/own/labels.csv").write_text(table)
    assert "`pcgflow drop own`" in call(folder, "dvc", "repro", "download@own", status=255).stderr
    (folder / ".pcgflow/own_digests.json").unlink()
    done = call(folder, "dvc", "repro", "download@own")
    assert stages_run(done.stdout) == ["check"]
    assert "has no recordings here, so the last import is used" in done.stderr
    assert own_recordings(folder) == 6


@pytest.mark.usefixtures("running_prefect")
def test_a_smaller_removal_is_reported_also_where_the_manifest_comes_from_the_run_cache(pushed, tmp_path):
    folder = copy_workspace(pushed, tmp_path / "first")
    write_clinic(folder / "data/own", patients=7)
    call(folder, "dvc", "repro", "featurize")
    (folder / "data/own/006.wav").unlink()
    write_clinic(folder / "data/own", patients=6)
    done = call(folder, "dvc", "repro", "featurize")
    assert "index" not in stages_run(done.stdout)
    assert "1 recordings are gone since the last import: own/006.wav" in done.stderr
    assert json.loads((folder / "reports/data_check.json").read_text())["changes"]["removed"] == ["own/006.wav"]
