"""No command changes a byte that it was given to read, or a file that it did not write."""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcgflow
from pcgflow.cli.batch import measure_rows, predict_rows, segment_files
from pcgflow.cli.side_files import SideFiles
from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.own.reading import Reading
from support.sounds import write_heart, write_valve_clinic
from support.workspaces import contents

ANNOTATION = "0\t0.12\t1\n0.12\t0.3401\t2\n"


def segment(*paths, **folders):
    return list(segment_files(paths, "network", SideFiles(**folders)))


def test_annotations_and_recordings_are_not_written_over(tmp_path):
    write_heart(tmp_path / "c/rec.wav")
    write_heart(tmp_path / "c/rec_0001.wav", 1)
    (tmp_path / "c/rec.tsv").write_text(ANNOTATION)
    shutil.copytree(tmp_path / "c", tmp_path / "copy")
    before = contents(tmp_path)
    for source in (tmp_path / "c", tmp_path / "c/rec.wav", tmp_path / "copy"):
        for flag in ("out", "clips"):
            with pytest.raises(PcgflowError, match=r"rec(\.tsv|_0001\.wav)"):
                segment(source, **{flag: tmp_path / "c"})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("for_audacity", [False, True])
def test_a_second_call_replaces_all_that_the_first_wrote(tmp_path, for_audacity):
    short = write_heart(tmp_path / "b/rec.wav", 1, 4)
    for recordings, name in (([write_heart(tmp_path / "a/rec.wav", 0, 8), short], "twice"), ([short], "once")):
        for recording in recordings:
            folder = tmp_path / name
            segment(recording, out=folder, clips=folder, plot=folder, for_audacity=for_audacity)
    assert contents(tmp_path / "twice").keys() == contents(tmp_path / "once").keys() > {"rec.png", "rec_0001.wav"}


def test_pictures_in_a_subfolder_of_the_recordings_can_be_drawn_again(tmp_path):
    write_heart(tmp_path / "rec.wav")
    segment(tmp_path, plot=tmp_path / "pictures")
    before = contents(tmp_path / "pictures")
    write_heart(tmp_path / "rec.wav", 1)
    segment(tmp_path, plot=tmp_path / "pictures")
    assert contents(tmp_path / "pictures").keys() == before.keys() and contents(tmp_path / "pictures") != before


def test_clips_on_a_full_disk(tmp_path, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    recording = write_heart(tmp_path / "rec.wav")
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OSError) as error:
        segment(recording, clips=tmp_path / "k")
    assert explain(error.value).startswith("The disk is full") and not list((tmp_path / "k").iterdir())


@pytest.fixture(scope="module")
def given_files(tmp_path_factory):
    """A folder with a linked part, a table outside it and links to both."""
    top = tmp_path_factory.mktemp("given")
    write_heart(top / "clinic/a.wav", 0, 2)
    write_heart(top / "clinic/a_0001.wav", 1, 2, murmur="systolic")
    write_heart(top / "archive/b.wav", 2, 2)
    (top / "clinic/a.tsv").write_text(ANNOTATION)
    (top / "clinic/a.png").write_bytes(b"\x89PNG of the ward")
    (top / "t.csv").write_text("file,patient,label\na,1,normal\na_0001,2,murmur\nb,3,normal")
    (top / "clinic/more").symlink_to("../archive")
    (top / "to-clinic").symlink_to("clinic")
    (top / "to-table.csv").symlink_to("t.csv")
    return top


PLACES = [
    "t.csv",
    "to-table.csv",
    "clinic",
    "to-clinic",
    "clinic/a.wav",
    "to-clinic/a.tsv",
    "archive",
    "archive/b.wav",
    ".",
    "new/../t.csv",
    "new",
    "new/x",
]


@settings(max_examples=60)
@given(
    st.sampled_from(["evaluate", "adapt", "segment", "predict", "measure"]),
    st.sampled_from(PLACES),
    st.sampled_from(PLACES),
)
def test_no_command_changes_what_it_reads(given_files, tmp_path_factory, command, first, second):
    top = shutil.copytree(given_files, tmp_path_factory.mktemp("copy") / "top", symlinks=True)
    clinic, table, first, second = top / "clinic", top / "t.csv", top / first, top / second
    before = contents(top)
    commands = {
        "evaluate": lambda: pcgflow.evaluate(clinic, task="murmur", table=table, report=first, predictions=second),
        "adapt": lambda: pcgflow.adapt(clinic, first, task="murmur", table=table, predictions=second),
        "segment": lambda: segment(clinic, out=first, clips=second),
        "predict": lambda: list(predict_rows([clinic], pcgflow.Classifier.load(), "patient", Reading(table), first)),
        "measure": lambda: list(measure_rows([clinic], "recording", None, first)),
    }
    with suppress(PcgflowError):
        commands[command]()
        assert command not in ("evaluate", "adapt") or first != second
    assert contents(top).items() >= before.items()
    assert (top / "to-table.csv").is_symlink()


@pytest.mark.slow
def test_adapt_keeps_the_other_tasks_and_claims_no_stranger_with_the_same_id(tmp_path, caplog):
    clinic, out = write_valve_clinic(tmp_path / "clinic", 18), tmp_path / "m"
    pcgflow.adapt(clinic, out, task="AR")
    before = contents(out)
    for model in (None, out):
        pcgflow.adapt(clinic, out, task="AS", model=model)
        assert (pcgflow.Classifier.load(model=out).tasks, contents(out / "AR")) == (["AR", "AS"], before)
    with pytest.raises(PcgflowError, match="which is read"):
        pcgflow.evaluate(clinic, model=out, task="AS", report=out / "AS/model.json")

    other = shutil.copytree(clinic, tmp_path / "other")
    for number, file in enumerate(other.glob("*.wav")):
        write_heart(file, 500 + number)
    caplog.clear()
    pcgflow.evaluate(other, model=out, task="AS")
    assert "has seen" not in caplog.text and "knows the IDs of 18 of these people" in caplog.text
    pcgflow.evaluate(clinic, model=out, task="AS")
    assert "has seen 18 of these 18 people" in caplog.text
