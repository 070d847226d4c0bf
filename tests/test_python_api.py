"""`Classifier` and `load_recordings`, as a researcher in a notebook uses them."""

import json
import os
import re
import shutil
from dataclasses import asdict

import numpy as np
import pytest

import pcgflow
from pcgflow.corpora.simulated.hearts import Heart, simulate
from support.sounds import write_heart, write_study
from support.workspaces import CHECKOUT, call


@pytest.fixture
def model():
    return pcgflow.Classifier.load("murmur", "shipped")


def test_the_guide_runs(trained, tmp_path, monkeypatch):
    write_study(tmp_path / "clinic")
    shutil.copytree(trained, tmp_path / "demo", symlinks=True, ignore=shutil.ignore_patterns(".pcgflow", "ml*"))
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/python.md").read_text(), re.DOTALL):
        exec(block, names)
    assert (len(names["recordings"]), len(names["people"]), len(names["two_rows"])) == (32, 16, 2)
    assert len(names["embeddings"]) == 32 and names["aurocs"].mean() > 0.9
    assert names["frames"].ndim == 3 and names["labels"].shape == (8,)
    train, table = names["train"], names["workspace"].table
    assert set(table["split"].iloc[train.rows]) == {"train"}
    assert [bool(train[item][-1]) for item in range(len(train))] == table["label"].iloc[train.rows].tolist()
    saved = pcgflow.Classifier.load(model="my-model").predict("clinic")
    assert saved["probability"].equals(names["recordings"]["probability"])


def test_folds_keep_a_person_and_copied_audio_together(tmp_path):
    folder = write_study(tmp_path, seconds=1)
    shutil.copy(folder / "audio/0-0_AV.wav", folder / "audio/2-0_AV.wav")
    data = pcgflow.load_recordings(folder, task="gallop")
    assert list(data.table)[:5] == ["path", "label", "patient", "source", "site"]
    assert data.table["murmur"].sum() == 16
    folds = data.folds(4)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(32))
    for train, test in folds:
        trained, tested = set(data.table["patient"][train]), set(data.table["patient"][test])
        assert not trained & tested and ("K0" in tested) == ("K2" in tested)
        assert data.table["label"][test].nunique() == 2


def test_stacked_recordings_are_mixed_with_a_note(model):
    hearts = [simulate(6, Heart(rate_bpm=60 + 9 * seed), seed=seed)[0] for seed in range(4)]
    assert "4 channels were mixed" in pcgflow.predict(np.stack(hearts), 2000).note
    assert pcgflow.predict(np.stack([hearts[0], -hearts[0] / 2]), 2000).note is None
    assert model.predict(hearts, 2000)["path"].tolist() == ["0", "1", "2", "3"]


def test_a_broken_file_gets_a_row_but_no_embedding(model, tmp_path):
    files = [write_heart(tmp_path / "good.wav"), tmp_path / "broken.wav"]
    files[1].write_text("no audio")
    assert model.predict(files)["error"].notna().tolist() == [False, True]
    with pytest.raises(pcgflow.PcgflowError, match=r"broken\.wav"):
        model.embed(files)
    with pytest.raises(pcgflow.PcgflowError, match=r"broken\.wav"):
        pcgflow.predict_patient(files[1:])
    with pytest.raises(pcgflow.PcgflowError, match="there already"):
        model.save(tmp_path)


def test_an_evaluation_is_still_json_and_shows_users_text_as_text(tmp_path):
    result = pcgflow.evaluate(write_study(tmp_path, patients=4, task="<b>S3"), task="<b>S3", model="shipped")
    assert json.loads(json.dumps(asdict(result)))["recordings"] == len(result.predictions) == 8
    assert "&lt;b&gt;S3" in result._repr_html_()


@pytest.mark.parametrize("address", ["file://{}/runs", "{}/runs", "sqlite:///{}/runs.db"])
def test_predicting_leaves_the_environment_and_an_empty_registry_alone(tmp_path, address):
    write_heart(tmp_path / "a.wav")
    program = (
        "import os, pcgflow; before = dict(os.environ); print(pcgflow.predict('a.wav').model); "
        "assert dict(os.environ) == before"
    )
    unset = [word for name in os.environ if name.startswith("MLFLOW") for word in ("-u", name)]
    command = ["env", *unset, f"MLFLOW_TRACKING_URI={address.format(tmp_path)}", "python", "-c", program]
    assert call(tmp_path, *command).stdout.startswith("shipped-abnormal")
    assert [file.name for file in tmp_path.iterdir()] == ["a.wav"]
