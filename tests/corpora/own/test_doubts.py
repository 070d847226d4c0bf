"""People and labels are right or refused, however a table is saved. Reading a folder decodes nothing."""

import csv
import json
import unicodedata

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.folder import read_tasks
from pcgflow.corpora.own.patient_ids import one_spelling
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.params import Words
from pcgflow.evaluation.own.subgroups import subgroup_of

FOUR = [f"r{number}.wav" for number in range(4)]


def read(root, table=None, audio=FOUR, columns=None, task="murmur", **words):
    """Each recording's person and label."""
    for name in audio:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    if table:
        (root / "labels.csv").write_text(table, encoding="utf-8")
    recordings = read_tasks(root, None, [task], Words(**words), columns)[0].recordings
    return [(each.group and one_spelling(each.group), *each.labels.values()) for each in recordings]


def rows_of(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(FOUR, *columns, strict=True))])


def write_book(root, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "old" else "visible"
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save(root / "labels.xlsx")
    return book


@pytest.mark.parametrize(
    "form", ["{label}/0{number}/a.wav", "{label}/p{number}_AV.wav", "{label}/{number}/{label}.wav"]
)
def test_numbers_that_start_anew_in_each_class_are_refused_until_a_table_tells(tmp_path, form):
    audio = [form.format(label=label, number=number) for label in ("murmur", "normal") for number in (1, 2)]
    with pytest.raises(PcgflowError, match=r"murmur and normal both have the patients .* add a table"):
        read(tmp_path, audio=audio)
    (tmp_path / "people.csv").write_text("file,patient\n" + "\n".join(map("{},{}".format, audio, "abcd")))
    assert [person for person, _ in read(tmp_path, audio=audio)] == list("abcd")


def test_a_person_under_two_labels_or_in_a_folder_for_each_site_is_one(tmp_path):
    audio = ["murmur/103/b.wav", "murmur/110/a.wav", "normal/101/a.wav", "normal/103/d.wav"]
    assert [person for person, _ in read(tmp_path / "labels", audio=audio)] == ["103", "110", "101", "103"]
    audio = [f"normal/{site}/p{number}_{site}.wav" for site in ("AV", "MV") for number in (1, 2)]
    assert [person for person, _ in read(tmp_path / "sites", audio=audio)] == ["p1", "p2"] * 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows_of("file,patient,label", ["1.23457E+11"] * 4, "0101"), r"rounded IDs to 1\.23457E\+11"),
        (rows_of("file,patient,label", ["12345678901234500"] * 4, "0101"), "rounded IDs"),
        (rows_of("file,patient,label,hospital", "1122", "0000", "ABAB"), "1; 2 each have several values of hospital"),
        (rows_of("file,patient,label,device,Centre", "1122", "0000", "xxxx", "ABAB"), "values of Centre"),
        (rows_of("file,patient,label,source", "1122", "0100", "ABAB"), "patients 1 each have several values of source"),
        (rows_of("file,patient,murmur,murmur", "1234", "0101", "0111"), "murmur and murmur column 4 have one name"),
        (rows_of("file,patient,Murmur,Murmur.1", "1234", "0101", "0111"), r"Murmur and Murmur\.1"),
        (rows_of("file,patient,Patient,label", "1234", "1122", "0111"), "patient and Patient"),
        (rows_of("file,patient,label", ["1", "", "", ""], "0101"), "3 of 4 recordings have no patient"),
    ],
)
def test_a_doubt_is_refused_with_its_cause(tmp_path, table, message):
    with pytest.raises(PcgflowError, match=message):
        read(tmp_path, table)


def test_what_raises_no_doubt(tmp_path):
    expected = [("1", False), ("1", False), ("2", True), ("2", True)]
    assert read(tmp_path, rows_of("file,patient,label,device", "1122", "0011", "ABAB")) == expected
    assert read(tmp_path, rows_of("file,patient,murmur,murmur", "1122", "0011", "0011")) == expected
    assert read(tmp_path, rows_of("file,patient,label,note,note", "1122", "0011", "abcd", "efgh")) == expected


def test_a_recording_without_a_patient_among_others_is_left_out_by_name(tmp_path, caplog):
    assert read(tmp_path, rows_of("file,patient,label", ["1", "", "2", "3"], "0011")) == [
        ("1", False),
        ("2", True),
        ("3", True),
    ]
    assert "are left out: r1.wav" in caplog.text


def test_long_numbers_and_unicode_forms_keep_their_meaning(tmp_path):
    people = ["Zoë", "Pat1", unicodedata.normalize("NFD", "Zoë"), "Pat3"]
    table = rows_of("file,patient,diagnosis", people, [10000002, 10000001] * 2)
    assert read(tmp_path, table, ill=["10000001"]) == [("zoë", False), ("pat1", True), ("zoë", False), ("pat3", True)]
    for numbers in (["20240001", "20240002"], ["1234567", "1234568"], ["9" * 20, "9" * 19 + "8"]):
        columns = with_user_columns(pd.DataFrame(index=range(2)), [{"device": number} for number in numbers])
        assert subgroup_of(columns, "device").tolist() == numbers


def test_an_ecg_is_no_recording_and_a_chest_site_no_person(tmp_path):
    takes = [f"{number}_{site}" for number in (900, 901) for site in ("APEX", "LUSB")]
    audio = [f"{take}_{signal}.wav" for take in takes for signal in ("ECG", "PCG")]
    table = "\n".join(f"{take},{take[2]}" for take in takes)
    assert read(tmp_path, table, audio, ill=["1"], healthy=["0"]) == [("900", False)] * 2 + [("901", True)] * 2


def test_sheets_are_the_visible_ones_by_name_and_are_joined_or_refused(tmp_path, caplog):
    caplog.set_level("INFO", "pcgflow")

    def sheet(labels, start=0):
        return [["file", "patient", "label"], *([FOUR[i], i, int(label)] for i, label in enumerate(labels, start))]

    def labels(**sheets):
        write_book(tmp_path, **sheets)
        return "".join(str(int(label)) for _, label in read(tmp_path))

    rooms = [["file", "room"], *([name, "quiet"] for name in FOUR)]
    assert labels(old=sheet("1111"), rooms=rooms, final=sheet("0101")) == "0101"
    assert "labels.xlsx, sheet final" in caplog.text and "hidden sheets of labels.xlsx: old" in caplog.text
    assert labels(May=sheet("01"), June=sheet("10", 2)) == "0110"
    with pytest.raises(PcgflowError, match=r"sheet Ann; labels\.xlsx, sheet Bob.* hide the sheets"):
        labels(Ann=sheet("0101"), Bob=sheet("0111"))


@pytest.mark.parametrize(
    ("header", "box", "status"),
    [
        ("murmur___1,heart_complete", "0010", "0022"),
        (
            "Murmur (choice=Yes),Complete?",
            ["Unchecked"] * 2 + ["Checked", "Unchecked"],
            ["Incomplete"] * 3 + ["Complete"],
        ),
    ],
)
def test_a_form_that_nobody_filled_in_says_nothing(tmp_path, caplog, header, box, status):
    table, name = rows_of(f"file,record_id,{header}", "1234", box, status), header.partition(",")[0]
    assert read(tmp_path, table, ill=[name]) == read(tmp_path, table, task=name) == [("3", True), ("4", False)]
    assert "never filled in: r0.wav; r1.wav" in caplog.text


def test_label_studios_names_and_its_damaged_json(tmp_path):
    uploads = {"P01_AV take2.wav": "P01_AV_take2.wav", "P 02 (apex).wav": "P_02_apex.wav"}
    tasks = [{"audio": f"/data/upload/3/0a1b2c30-{name}", "choice": "murmur"} for name in uploads.values()]
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    assert read(tmp_path, audio=uploads) == [(None, True)] * 2
    (tmp_path / "export.json").write_text(json.dumps(tasks)[:-1] + ",]")
    with pytest.raises(PcgflowError, match=r"export\.json is not valid JSON \(.*line 1"):
        read(tmp_path, audio=uploads)


@given(
    st.lists(st.integers(1, 3), min_size=2, max_size=5),
    st.sampled_from([7, 10**6, 123456789012, 10**17 + 1]),
    st.sampled_from(["text", "padded", "general", "merged", "merged as csv", "float"]),
    st.sampled_from(",;\t"),
)
def test_the_count_of_people_is_right_or_refused(tmp_path_factory, takes, first_id, saved_as, delimiter):
    root = tmp_path_factory.mktemp("own")
    people = [(first_id + person, take) for person, count in enumerate(takes) for take in range(count)]
    shown = {
        "padded": lambda number, take: f"{number:0{20 if take else 1}d}",
        "general": lambda number, take: f"{number:.5E}" if number >= 10**11 else number,
        "merged as csv": lambda number, take: "" if take else number,
        "float": lambda number, take: int(f"{number}"[:15].ljust(len(str(number)), "0")),
    }.get(saved_as, lambda number, take: str(number))
    rows = [["file", "patient", "label"], *([f"r{i}.wav", shown(*each), "normal"] for i, each in enumerate(people))]
    if saved_as == "merged":
        book, line = write_book(root, labels=rows), 2
        for count in takes:
            book.active.merge_cells(f"B{line}:B{line + count - 1}")
            line += count
        book.save(root / "labels.xlsx")
    else:
        with (root / "labels.csv").open("w", newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
    try:
        recordings = read(root, audio=[row[0] for row in rows[1:]])
    except PcgflowError:
        assert saved_as == "merged as csv" or (saved_as in ("general", "float") and first_id > 10**11)
    else:
        assert len({person for person, _ in recordings}) == len(takes)
        assert len(recordings) == (len(takes) if saved_as == "merged as csv" else len(people))
