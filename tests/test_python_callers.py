"""What programs do with pcgflow: edit its tables, and call it from threads and pools."""

import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcgflow
from pcgflow.common import forked_map
from pcgflow.common.errors import PcgflowError
from support.sounds import write_heart, write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    data = pcgflow.load_recordings(write_study(tmp_path_factory.mktemp("study"), 8, seconds=2), "gallop")
    return data, data.table.copy()


def assert_nobody_crosses(data, count, column="patient"):
    folds = data.folds(count)
    assert sorted(row for _, test in folds for row in test) == list(range(len(data)))
    for train, test in folds:
        assert not set(data.table[column].iloc[train]) & set(data.table[column].iloc[test])


@given(st.lists(st.integers(0, 15), min_size=12, max_size=20).filter(lambda rows: len(set(rows)) > 8), st.booleans())
def test_folds_follow_a_table_that_was_cut_shuffled_or_repeated(study, rows, renumbered):
    data, whole = study
    data.table = whole.iloc[rows].reset_index(drop=True) if renumbered else whole.iloc[rows]
    assert_nobody_crosses(data, 4)


def test_folds_follow_edited_people_and_added_files(study, tmp_path):
    data, whole = study
    data.table = whole.assign(patient=[f"family {row % 3}" for row in range(16)])
    assert_nobody_crosses(data, 3)
    copies = [str(shutil.copy(path, tmp_path)) for path in whole["path"]]
    added = whole.assign(path=copies, patient="again " + whole["patient"])
    data.table = pd.concat([whole, added]).assign(person=[*whole["patient"]] * 2)
    assert_nobody_crosses(data, 4, "person")
    data.table = whole.assign(patient=whole["patient"].shift())
    with pytest.raises(PcgflowError, match="needs its patient"):
        data.folds(4)


def test_a_folder_without_patients_is_split_only_once_its_people_are_told(tmp_path):
    folder, out = tmp_path / "clinic", tmp_path / "model"
    for seed in range(12):
        label, murmur = ("murmur", "systolic") if seed % 2 else ("normal", None)
        (folder / label).mkdir(parents=True, exist_ok=True)
        write_heart(folder / label / f"take{seed}.wav", seed, 5, murmur=murmur)
    data = pcgflow.load_recordings(folder, "murmur")
    for split in (lambda: data.folds(2), lambda: pcgflow.adapt(folder, out, task="murmur")):
        with pytest.raises(PcgflowError, match="both trained and tested on"):
            split()
    assert not out.exists()
    data.table.loc[:5, "patient"] = [f"P{row // 2}" for row in range(6)]
    with pytest.raises(PcgflowError, match="both trained and tested on"):
        data.folds(2)
    data.table["patient"] = [f"P{row // 2}" for row in range(12)]
    assert_nobody_crosses(data, 2)
    alone = {"task": "murmur", "columns": {"patient": ""}}
    assert_nobody_crosses(pcgflow.load_recordings(folder, **alone), 2)
    assert len(pcgflow.adapt(folder, out, **alone).after.predictions) == 12


def test_the_table_itself_is_a_list_of_recordings(study):
    model, rows = pcgflow.Classifier.load("murmur"), study[1].iloc[[5, 0, 4]]
    assert model.predict(rows)["path"].tolist() == rows["path"].tolist()
    assert model.predict(rows, by="patient")["patient"].tolist() == ["K2", "K0"]
    with pytest.raises(PcgflowError, match="column `path`"):
        model.predict(rows.drop(columns="path"))


def labels_of(files):
    return pcgflow.Classifier.load("murmur").predict(files)["label"].tolist()


@pytest.mark.slow
def test_threads_and_a_pools_workers_get_their_rows_without_forking(tmp_path, monkeypatch):
    files = [write_heart(tmp_path / "a.wav", seconds=3), write_heart(tmp_path / "b.wav", 1, 3, murmur="systolic")] * 24
    monkeypatch.setattr(forked_map, "room_for", lambda _: 2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(labels_of, [files]).get(300) == ["normal", "murmur"] * 24
    monkeypatch.delattr(os, "fork")
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(labels_of, [files, files])) == [["normal", "murmur"] * 24] * 2
