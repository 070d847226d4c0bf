import openpyxl
import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own import folder
from pcgflow.corpora.params import OwnFolder, OwnParams
from support.sounds import write_heart

PLAIN = "file,label,patient\na.wav,normal,007\nsub/é.wav,abnormal,008\n"
EXPECTED = [("a.wav", False, "007"), ("sub/é.wav", True, "008")]


@pytest.fixture
def root(tmp_path):
    for name in ("a.wav", "sub/é.wav"):
        write_heart(tmp_path / name, seconds=1)
    return tmp_path


def read(root, table=None, encoding="utf-8", **options):
    if table is not None:
        (root / "labels.csv").write_bytes(table.encode(encoding))
    return [
        (found.name, found.labels.get("abnormal"), found.group)
        for found in folder.read(OwnFolder("own", OwnParams(**options), root))
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(root, encoding):
    assert read(root, PLAIN, encoding) == EXPECTED


@pytest.mark.parametrize("encoding", ["mac_roman", "gb18030"])
def test_a_code_page_that_one_letter_cannot_tell_is_named_as_the_cause(root, encoding):
    with pytest.raises(PcgflowError, match=r"line 3: there is no file .* The cause may be the encoding.* CSV UTF-8"):
        read(root, PLAIN, encoding)
    assert [each.name for each in folder.read(OwnFolder("own", OwnParams(encoding=encoding), root))] == [
        "a.wav",
        "sub/é.wav",
    ]


@pytest.mark.parametrize(
    "table",
    [
        PLAIN.replace(",", ";").replace("\n", "\r\n"),
        PLAIN.replace(",", "\t").replace("\n", "\r"),
        "Ward 3, spring\n,,\n" + PLAIN.replace("\n", "\n\n"),
        " Patient ID , File Name , DIAGNOSIS \n007, A , Healthy \n008,SUB\\É.WAV,Pathological",
        "filename,class,subject\na,0,007\ne\N{COMBINING ACUTE ACCENT},1.0,008",
        'recording,abnormal,patient\n./a.wav,no,="007"\nC:\\ward\\sub\\é.wav,YES,008',
        "file,label,patient\na,0.00E+00,007\né,1.00E+00,008",
        "file,label,patient\na,-1,007\na,-1,007\né,1,008",
    ],
)
def test_tables_as_people_write_them(root, table):
    assert read(root, table) == EXPECTED


def test_workbook_keeps_the_zeros_that_it_shows(root):
    book = openpyxl.Workbook()
    for row in (["Recordings"], [], ["File", "Label", "Patient"], ["a", "Normal", 7], ["é", "abnormal", "008"]):
        book.active.append(row)
    book.active["C4"].number_format = "000"
    book.save(root / "ward.xlsx")
    assert read(root) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,normal\né,nromal", r"'nromal' \(1, from line 3\)"),
        ("a,normal\n\na.wav,abnormal", "line 4: a.wav disagrees with line 2"),
        ("../a.wav,normal", "None of the files"),
        ("a,", r"'\(empty\)' \(1, from line 2\)"),
        ("a,1\né,2", "not known for the task abnormal: '1' .* '2'"),
        ("a,0\né,-1", "not known for the task abnormal: '0' .* '-1'"),
    ],
)
def test_mistakes_are_reported_with_their_line(root, rows, message):
    with pytest.raises(PcgflowError, match=message):
        read(root, f"file,label\n{rows}")


def test_numeric_reading_leakage_and_unlisted_files_are_stated(root, caplog):
    caplog.set_level("INFO", "pcgflow")
    read(root, "file,label\na,1")
    for words in (
        "positive (1): 1 recordings",
        "may count several times",
        "not in labels.csv and are left out: sub/é.wav",
    ):
        assert words in caplog.text


def test_labels_say_no_more_than_they_know(root):
    (root / "labels.csv").write_text("file,label\na,murmur\né,present")
    assert [r.labels for r in folder.read(OwnFolder("own", OwnParams(), root))] == [
        {"murmur": True},
        {"abnormal": True},
    ]
    assert [r.labels for r in folder.read(OwnFolder("own", OwnParams(task="murmur"), root))] == [
        {"murmur": True},
        {"murmur": True},
    ]


def test_subfolders_give_labels_and_patients(tmp_path):
    for name in ("Normal/p0/a.wav", "abnormal/p1/b.wav"):
        write_heart(tmp_path / name, seconds=1)
    assert read(tmp_path) == [("Normal/p0/a.wav", False, "p0"), ("abnormal/p1/b.wav", True, "p1")]
    write_heart(tmp_path / "loose.wav", seconds=1)
    with pytest.raises(PcgflowError, match=r"loose\.wav has no label"):
        read(tmp_path)
