"""The copies that people have on disk. The publishers' distributions are tested in flows/test_real_corpora.py."""

import shutil
from collections import Counter

import pytest

from pcgflow.corpora.catalog import public_corpus
from pcgflow.corpora.public import circor
from pcgflow.corpora.public.download import read_verified


@pytest.mark.parametrize(("name", "count"), [("physionet2016", 3240), ("pascal", 585), ("michigan", 23)])
def test_copies_on_disk_have_the_pinned_content(corpora, name, count):
    recordings = read_verified(public_corpus(name), corpora / "folders" / name)
    assert len({recording.name for recording in recordings}) == count


def test_michigan_under_the_librarys_own_names(corpora, tmp_path):
    for file in (corpora / "folders/michigan").glob("*.mp3"):
        shutil.copy(file, tmp_path / f"{file.name[:2]} Apex, Supine, Bell.MP3")
    assert sum(recording.labels["murmur"] for recording in read_verified(public_corpus("michigan"), tmp_path)) == 14


def test_circor_labels_only_the_sites_where_a_murmur_was_heard(corpora):
    folder = corpora / "folders/circor-sample"
    patients, recordings = circor.read_patients(folder / "training_data.csv"), circor.read(folder)
    kinds = Counter((patients[r.name.split("_")[0]]["Murmur"], r.labels["murmur"]) for r in recordings)
    assert set(kinds) == {("Absent", False), ("Present", True), ("Present", None), ("Unknown", None)}
    assert len({recording.group for recording in recordings}) < len(patients)
