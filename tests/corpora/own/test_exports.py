"""What Label Studio, REDCap and Raven export, and other folders that used to be misread."""

import json

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.folder import read_tasks
from pcgflow.corpora.params import Words

RAVEN = "Selection\tView\tBegin Time (s)\t{}Annotation\n"


def make(root, audio=("a.wav", "b.wav"), tables=None):
    for name, text in {**dict.fromkeys(audio, ""), **(tables or {})}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def read(root, task="murmur", **words):
    return read_tasks(root, None, [task] if task else [], Words(**words))[0].recordings


def labels(root, task="murmur", **words):
    return {found.name: found.labels.get(task) for found in read(root, task, **words)}


def annotated(audio, *choices, **more):
    result = [{"from_name": "finding", "type": "choices", "value": {"choices": list(choices)}}]
    return {"id": 1, "data": {"audio": audio}, "annotations": [{"result": result, **more}]}


@pytest.mark.parametrize(
    "tables",
    [
        {"e.csv": "audio,label\n/data/upload/1/0a1b2c3d-a.wav,normal\n/data/upload/1/4e5f6a7b-b.wav,murmur"},
        {"e.csv": "audio,label\n/data/local-files/?d=heart%2Fa.wav,normal\ns3://bucket/b.wav?sig=1,murmur"},
        {"e.csv": 'audio,label\na.wav,"[{""start"":0,""labels"":[""normal""]}]"\nb.wav,"{""choices"":[""murmur""]}"'},
        {"e.json": json.dumps([annotated("/data/upload/1/0a1b2c3d-a.wav", "normal"), annotated("b.wav", "murmur")])},
        {
            "e.json": json.dumps(
                [{"audio": "a.wav", "id": 2, "c": "normal"}, {"audio": "b.wav", "id": 1, "c": "murmur"}]
            )
        },
        {"e.csv": "record_id,redcap_repeat_instance,murmur,audio_file\n1,,0,\n1,1,,a.wav\n2,,1,\n2,1,,b.wav"},
        {
            "all.selections.txt": RAVEN.format("Begin File\t")
            + "1\tW\t0\ta.wav\tnormal\n" * 2
            + "3\tW\t0\tb.wav\tmurmur"
        },
        {
            f"{name}.Table.1.selections.txt": RAVEN.format("") + f"1\tW\t0\t{word}"
            for name, word in (("a", "normal"), ("b", "murmur"))
        },
        {"labels.csv": "file,label,weight\n,,(kg)\na.wav,normal,12\nb.wav,murmur,14\nTotal,,26"},
        {"files.csv": "file,patient\na.wav,P1\nb.wav,P2", "people.csv": "patient,murmur\nP1,no\nP2,yes"},
    ],
)
def test_each_export_gives_the_labels(tmp_path, tables):
    assert labels(make(tmp_path, tables=tables)) == {"a.wav": False, "b.wav": True}


def test_row_numbers_never_stand_in_for_the_files(tmp_path):
    table = "audio,id,label\n/data/upload/1/0a1b2c3d-2.wav,1,normal\n/data/upload/1/4e5f6a7b-1.wav,2,murmur"
    assert labels(make(tmp_path, ["1.wav", "2.wav"], {"e.csv": table})) == {"1.wav": True, "2.wav": False}
    with pytest.raises(PcgflowError, match="None of the files"):
        labels(make(tmp_path, [], {"e.csv": "audio,id,label\nx.wav,1,normal\ny.wav,2,murmur"}))


def test_two_columns_that_name_different_files_are_an_error(tmp_path):
    with pytest.raises(PcgflowError, match="name different files"):
        labels(make(tmp_path, tables={"e.csv": "file,copy,label\na.wav,b.wav,normal\nb.wav,a.wav,murmur"}))


def test_a_skipped_annotation_is_no_label_and_is_named(tmp_path, caplog):
    tasks = [annotated("a.wav", "normal"), annotated("b.wav", "murmur", was_cancelled=True)]
    assert labels(make(tmp_path, tables={"e.json": json.dumps(tasks)})) == {"a.wav": False}
    assert "left out: b.wav" in caplog.text


def test_redcaps_records_are_the_people(tmp_path):
    table = "record_id,redcap_event_name,murmur,recording\n11,first,0,[document]\n12,first,1,[document]"
    found = read(make(tmp_path, ["11_a.wav", "11_b.wav", "12_a.wav"], {"e.csv": table}))
    assert [(own.group, own.labels["murmur"]) for own in found] == [("11", False), ("11", False), ("12", True)]


def test_split_folders_are_no_patients(tmp_path):
    found = read(make(tmp_path, ["murmur/train/1.wav", "murmur/test/2.wav"]))
    assert [own.group for own in found] == [None, None]
    assert [own.group for own in read(make(tmp_path / "other", ["normal/train/p/3.wav"]))] == ["p"]


def test_linked_folders_are_followed_but_not_in_a_circle(tmp_path):
    folder = make(tmp_path / "clinic", ["normal/a.wav"])
    (folder / "murmur").symlink_to(make(tmp_path / "elsewhere", ["b.wav"]))
    (folder / "normal/again").symlink_to(folder)
    assert labels(folder) == {"murmur/b.wav": True, "normal/a.wav": False}


def test_skip_takes_a_yes_no_column_and_a_flag_without_effect_is_an_error(tmp_path):
    make(tmp_path, ["a.wav", "b.wav", "c.wav"], {"t.csv": "file,AS,N\na,1,0\nb,0,1\nc,0,0"})
    assert labels(tmp_path, "AS", skip=["N"]) == {"a.wav": True, "c.wav": False}
    with pytest.raises(PcgflowError, match="--skip names X, which is no label"):
        labels(tmp_path, "AS", skip=["X"])


def test_an_unrelated_spreadsheet_is_not_blamed(tmp_path):
    make(tmp_path, ["sick/a.wav", "fine/b.wav"], {"budget.csv": "item,price\ntea,3", "old.xlsx": "PK\x03\x04"})
    with pytest.raises(PcgflowError, match="in the subfolders are not known") as error:
        labels(tmp_path)
    assert "budget" not in str(error.value)


def test_a_second_table_adds_each_patients_columns(tmp_path):
    tables = {"labels.csv": "file,patient,label,posture\na,007,normal,lying\nb,8,murmur,sitting"}
    make(tmp_path, tables=tables | {"people.csv": "Patient ID;age\n7;31\n8;64\n9;50"})
    assert [(own.columns["age"], own.columns["posture"]) for own in read(tmp_path)] == [
        ("31", "lying"),
        ("64", "sitting"),
    ]


def test_a_separator_at_the_end_of_each_line_adds_no_column(tmp_path):
    make(tmp_path, tables={"labels.csv": "file,label,age,\na,normal,31,\nb,murmur,64,"})
    assert read(tmp_path)[0].columns == {"label": "normal", "age": "31"}
