"""An own folder that has lost part of its recordings since the last import, as on a share that is still syncing."""

import shutil

import numpy as np
import pytest
import soundfile

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.withdrawals import Withdrawal, Withdrawn
from pcgflow.corpora.raw import read_listing
from pcgflow.flows.download import import_own_folder
from pcgflow.upkeep.dropping import drop_missing
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.templates import TEMPLATE
from pcgflow.workspace.withdrawals import keep_withdrawn

LABELS = ("normal", "abnormal")
PEOPLE = range(12)
STAYING = range(6)


class Study:
    """Twelve people with one recording each, imported once from a folder outside the workspace."""

    def __init__(self, top, layout):
        self.workspace, self.clinic, self.layout = Workspace.at(top / "study"), top / "clinic", layout
        self.workspace.root.mkdir()
        text = (TEMPLATE / "params.yaml").read_text()
        self.workspace.params.write_text(text.replace("path: data/own", "path: ../clinic"))
        for number in PEOPLE:
            self.file(number).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(self.file(number), np.random.default_rng(number).uniform(-0.5, 0.5, 2000), 2000)
        self.write_tables(PEOPLE)
        assert self.run() == 12

    def file(self, number):
        folder = f"{LABELS[number % 2]}/P{number}" if self.layout == "subfolders" else ""
        return self.clinic / folder / f"P{number}_a.wav"

    def write_tables(self, people, label=lambda number: LABELS[number % 2]):
        tables = {
            "subfolders": {},
            "two tables": {"early.csv": STAYING, "late.csv": set(people) - set(STAYING)},
        }.get(self.layout, {"labels.csv": people})
        for name, numbers in tables.items():
            rows = ["file,patient,label", *(f"P{number}_a.wav,P{number},{label(number)}" for number in numbers)]
            rows = [row.partition(",")[2] for row in rows] if self.layout == "patients" else rows
            (self.clinic / name).write_text("\n".join(rows))

    def leaving(self):
        return [self.file(number) for number in PEOPLE if number not in STAYING]

    def imported(self):
        return read_listing(self.workspace.raw("own"))["file"].notna().sum()

    def run(self):
        import_own_folder.fn(self.workspace, "own", load_params(self.workspace.params).corpora)
        return self.imported()


@pytest.fixture(autouse=True)
def without_other_clones(monkeypatch):
    """These workspaces have neither git nor DVC to ask for other clones' withdrawals."""
    monkeypatch.setattr("pcgflow.flows.download.collect_withdrawals", lambda _: Withdrawn())


DAMAGE = {
    "deleted": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:3000]),
    "placeholder": lambda file: file.rename(file.with_name(f".{file.name}.icloud")),
}


@pytest.mark.parametrize(
    ("layout", "damage"),
    [*(("subfolders", each) for each in DAMAGE), ("patients", "deleted"), ("files", "deleted"), ("files", "empty")],
)
def test_half_a_folder_stops_the_run_and_keeps_the_last_import(tmp_path, layout, damage):
    study = Study(tmp_path, layout)
    for file in study.leaving():
        DAMAGE[damage](file)
    for _ in range(2):
        with pytest.raises(PcgflowError, match=r"6 of the 12 .*P\d+_a\.wav.*syncing.*go on without them"):
            study.run()
    assert study.imported() == 12
    assert [path.name for path in study.workspace.raw("own").parent.iterdir()] == ["own"]


def test_a_table_that_went_with_its_recordings_is_a_loss(tmp_path):
    study = Study(tmp_path, "two tables")
    for file in (*study.leaving(), study.clinic / "late.csv"):
        file.unlink()
    with pytest.raises(PcgflowError, match="6 of the 12"):
        study.run()


def test_drop_missing_accepts_the_folder_as_it_is_and_no_later_loss(tmp_path):
    study = Study(tmp_path, "subfolders")
    for file in study.leaving():
        file.unlink()
    drop_missing(study.workspace, "own")
    assert study.run() == 6
    for number in (0, 1):
        study.file(number).unlink()
    with pytest.raises(PcgflowError, match=r"2 of the 6 .*`pcgflow drop own --missing`"):
        study.run()
    with pytest.raises(PcgflowError, match="a folder of your own"):
        drop_missing(study.workspace, "pascal")


@pytest.mark.parametrize("layout", ["patients", "files"])
def test_recordings_that_went_with_their_rows_were_taken_out_on_purpose(tmp_path, caplog, layout):
    study = Study(tmp_path, layout)
    for file in study.leaving():
        file.unlink()
    study.write_tables(STAYING)
    assert study.run() == 6
    assert "6 recordings are gone since the last import" in caplog.text


def test_skipped_labels_are_no_loss(tmp_path):
    study = Study(tmp_path, "files")
    study.write_tables(PEOPLE, lambda number: LABELS[number % 2] if number in STAYING else "noisy")
    study.workspace.params.write_text(study.workspace.params.read_text().replace("skip: []", "skip: [noisy]"))
    assert study.run() == 6


def test_moved_files_one_deleted_file_and_those_who_withdrew_stop_nothing(tmp_path, caplog):
    study = Study(tmp_path, "subfolders")
    keep_withdrawn(study.workspace, Withdrawn.of([Withdrawal.of([f"own/P{number}" for number in range(4)], [], [])]))
    for number in range(5):
        study.file(number).unlink()
    (study.clinic / "normal").rename(study.clinic / "healthy")
    assert study.run() == 7
    assert "P0" not in caplog.text


def test_a_new_clone_goes_by_the_number_of_recordings_in_the_lock(tmp_path):
    study = Study(tmp_path, "subfolders")
    origin = (study.workspace.raw("own") / "origin.txt").read_text()
    (study.workspace.root / "dvc.lock").write_text(
        f"stages: {{download@own: {{params: {{data/fingerprints.json: {{download.own: {{folder: '{origin}'}}}}}}, "
        "outs: [{nfiles: 15}]}}"
    )
    for folder in (study.workspace.raw("own"), study.workspace.state):
        shutil.rmtree(folder)
    for file in study.leaving():
        file.unlink()
    with pytest.raises(PcgflowError, match="6 of the 12"):
        study.run()
