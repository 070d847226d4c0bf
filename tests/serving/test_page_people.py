"""The page, in Chromium: it has the people of `predict --by patient`, and the user can correct them."""

import shutil
from dataclasses import fields

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys

import pcgflow
from pcgflow.models.inference.notes import verdict_sentence
from pcgflow.models.inference.result import PatientPrediction
from support.layouts import LAYOUTS, write_layout
from support.pages import (
    accept,
    click,
    downloaded,
    drop,
    press,
    texts,
    verdict_of,
    wait_for,
    wait_for_files,
    wait_for_people,
)
from support.sounds import write_heart
from support.workspaces import until

pytestmark = pytest.mark.slow


def write_hearts(folder, *names, first_seed=0):
    return [write_heart(folder / name, seed, 4) for seed, name in enumerate(names, first_seed)]


def assert_as_predict_by_patient(page, tmp_path, *dropped):
    """The page's people, their verdicts in words, and every cell of its CSV. Its paths start at what was dropped."""
    expected = pcgflow.Classifier.load("murmur").predict(list(dropped), by="patient")
    expected = expected.map(lambda cell: cell.replace(f"{tmp_path}/", "") if isinstance(cell, str) else cell)
    drop(page, *dropped)
    wait_for_people(page, {row.patient: verdict_sentence("murmur", row.label) for row in expected.itertuples()})
    rows = pd.DataFrame(downloaded(page, "#people-csv", tmp_path / "pcgflow-people.csv"))
    assert list(rows) == [field.name for field in fields(PatientPrediction)]
    for name, column in expected.items():
        if pd.api.types.is_numeric_dtype(column):
            assert pd.to_numeric(rows[name]).tolist() == pytest.approx(column.tolist(), abs=1e-5, nan_ok=True)
        else:
            assert rows[name].tolist() == column.fillna("").tolist()
    return expected


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_people_and_verdicts_of_predict(page, tmp_path, layout):
    people = write_layout(tmp_path / "clinic", layout)
    assert_as_predict_by_patient(page, tmp_path, tmp_path / "clinic")
    rows = downloaded(page, "#csv", tmp_path / "pcgflow.csv")
    shown = {row["path"].removeprefix("clinic/"): int(row["patient"]) for row in rows if row["patient"]}
    assert shown == {name: int(person) for name, person in people.items()}


def test_two_clinics_that_number_alike_stay_apart_and_no_name_reaches_the_log(page, server_folder, tmp_path):
    for place, clinic in enumerate(("north", "south")):
        write_hearts(tmp_path / clinic, "a.wav", "b.wav", first_seed=2 * place)
        (tmp_path / clinic / "roe-family.csv").write_text("file,patient,murmur\na.wav,P1,0\nb.wav,P2,1")
    assert len(assert_as_predict_by_patient(page, tmp_path, tmp_path / "north", tmp_path / "south")) == 4
    assert "roe-family.csv" in texts(page, "#status")[0]
    assert "roe-family" not in (server_folder / "serve.log").read_text()


def test_neither_repeats_nor_broken_or_side_files_count(page, tmp_path):
    folder = tmp_path / "clinic"
    write_hearts(folder, "25_AV.wav", "25_MV.wav", "49_AV.wav")
    write_heart(folder / "49_MV.wav", 3, 8, murmur="systolic")
    shutil.copy(folder / "49_AV.wav", folder / "49_AV_2.wav")
    for name in ("25_PV.wav", "49_AV.hea", "49_AV.tsv", "49.txt", ".DS_Store"):
        (folder / name).write_text("1 2 3")
    assert_as_predict_by_patient(page, tmp_path, folder)
    assert "against a threshold of" in texts(page, ".why")[1]
    assert "It is clearest in clinic/49_MV.wav" in texts(page, ".why")[1]
    drop(page, folder)
    wait_for(page, "#status", "Already in the list")
    rows = downloaded(page, "#csv", tmp_path / "pcgflow.csv")
    assert sorted(row["path"] for row in rows) == sorted(f"clinic/{file.name}" for file in folder.glob("[!.]*"))


def test_an_id_in_two_spellings_is_one_person_until_next_person(page, tmp_path):
    first, second, third = write_hearts(tmp_path, "007_AV.wav", "7_MV.wav", "later/007_AV.wav")
    drop(page, first)
    wait_for_files(page, {"007": ["007_AV.wav"]})
    drop(page, second)
    wait_for_files(page, {"007": ["007_AV.wav", "7_MV.wav"]})
    click(page, "#next")
    drop(page, third)
    wait_for_files(page, {"007": ["007_AV.wav", "7_MV.wav"], "007 (2)": ["007_AV.wav"]})


@pytest.mark.parametrize("names", [["a.wav", "b.wav"], ["murmur/a.wav", "murmur/b.wav", "normal/c.wav"]])
def test_without_evidence_no_person_gets_a_verdict_until_the_user_says_so(page, tmp_path, names):
    files, paths = write_hearts(tmp_path / "clinic", *names), [f"clinic/{name}" for name in names]
    drop(page, tmp_path / "clinic")
    wait_for_files(page, {"": paths})
    assert texts(page, ".person") == []
    rows = downloaded(page, "#csv", tmp_path / "pcgflow.csv")
    assert [(row["patient"], row["patient_label"], bool(row["label"])) for row in rows] == [("", "", True)] * len(names)
    click(page, ".rename")
    accept(page, "Ann")
    wait_for_people(page, {"Ann": verdict_of(*files)})
    drop(page, *write_hearts(tmp_path, "z.wav", first_seed=9))
    wait_for_files(page, {"Ann": paths, "": ["z.wav"]})


def test_a_table_in_doubt_is_named_and_the_user_can_go_by_folders(page, tmp_path):
    write_hearts(tmp_path / "clinic", "ann/1.wav", "ann/2.wav", "bob/3.wav")
    (tmp_path / "clinic/people.csv").write_text("file,patient\n1.wav,A\n1.wav,B\n2.wav,A\n3.wav,C")
    drop(page, tmp_path / "clinic")
    wait_for(page, ".nobody .why", "to both A and B")
    click(page, ".by-folder")
    wait_for_files(page, {"clinic/ann": ["clinic/ann/1.wav", "clinic/ann/2.wav"], "clinic/bob": ["clinic/bob/3.wav"]})


def test_a_correction_keeps_the_focus_and_swallows_no_click(page, tmp_path):
    def type_name(path, name):
        field = page.find_element("css selector", f"[aria-label='Whose recording {path} is']")
        field.send_keys(Keys.CONTROL, "a", Keys.NULL, name)

    def focused():
        return page.switch_to.active_element.get_attribute("aria-label")

    files = write_hearts(tmp_path, "1_AV.wav", "2_AV.wav", "2_MV.wav", "2_PV.wav")
    drop(page, *files)
    wait_for_files(page, {"1": ["1_AV.wav"], "2": ["2_AV.wav", "2_MV.wav", "2_PV.wav"]})
    type_name("2_AV.wav", "Cy")
    press(page, Keys.TAB)
    wait_for_files(page, {"1": ["1_AV.wav"], "2": ["2_MV.wav", "2_PV.wav"], "Cy": ["2_AV.wav"]})
    assert focused() == "Whose recording 2_MV.wav is"
    press(page, "1", Keys.ENTER)
    wait_for_files(page, {"1": ["1_AV.wav", "2_MV.wav"], "2": ["2_PV.wav"], "Cy": ["2_AV.wav"]})
    assert focused() == "Whose recording 2_MV.wav is"

    type_name("2_MV.wav", "Di")
    button, file = page.find_element("id", "people-csv"), tmp_path / "pcgflow-people.csv"
    ActionChains(page).click_and_hold(button).pause(0.3).release().perform()
    until(file.exists, seconds=60)
    people = pd.read_csv(file, dtype=str)
    assert (people["patient"].tolist(), people["label"].isna().any()) == (["1", "2", "Cy", "Di"], False)

    click(page, ".person:last-child .rename")
    accept(page, "Cy")
    assert accept(page) == "Are Di and Cy one person?"
    wait_for_people(page, {"1": verdict_of(files[0]), "2": verdict_of(files[3]), "Cy": verdict_of(*files[1:3])})


def test_add_recordings_here_takes_a_named_file_or_says_why_not(page, tmp_path):
    files = write_hearts(tmp_path, "1_AV.wav", "2_MV.wav", "3_AV.wav", "4_AV.wav", "plain.wav")
    drop(page, files[0])
    wait_for_files(page, {"1": ["1_AV.wav"]})
    click(page, ".go-back")
    drop(page, files[1])
    wait_for(page, "#status", "What is named for 2 went to 1.")
    click(page, ".go-back")
    drop(page, *files[2:4])
    wait_for(page, "#status", "These did not go to 1, since they are of 2 people.")
    click(page, ".person:last-child .go-back")
    drop(page, files[4])
    wait_for_files(page, {"1": ["1_AV.wav", "2_MV.wav"], "3": ["3_AV.wav"], "4": ["4_AV.wav", "plain.wav"]})
