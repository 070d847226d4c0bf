"""Label tables in the forms that people and spreadsheets save them. Only the names of the audio files are read."""

import pandas as pd
import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.inputs import list_inputs
from pcgflow.corpora.own import file_names, folder, folder_tables
from pcgflow.corpora.own.patients import identify_inputs
from pcgflow.corpora.own.reading import Reading
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.params import Words

NUMBERS = range(6)
CLEAN = [(f"r{number}.wav", f"P{number}", bool(number % 2)) for number in NUMBERS]
PLAIN = "file,patient,weight,murmur,note\n" + "".join(f"r{n}.wav,P{n},7{n}.0,{n % 2},fine {n}\n" for n in NUMBERS)


@pytest.fixture
def clinic(tmp_path):
    for number in NUMBERS:
        (tmp_path / f"r{number}.wav").touch()
    return tmp_path


def read(clinic, table, encoding="utf-8", **words):
    (clinic / "labels.csv").write_bytes(table.encode(encoding))
    (listed,) = folder.read_tasks(clinic, None, ["murmur"], Words(**words))
    return [(each.name, each.group, each.labels.get("murmur")) for each in listed.recordings]


@pytest.mark.parametrize(
    "start", ["clinic/", "./clinic/", "../data/clinic/", "Study 2\\clinic\\", "~/clinic/", "\\\\server\\share\\"]
)
def test_paths_may_start_above_the_folder(clinic, start):
    assert read(clinic, PLAIN.replace("\nr", f"\n{start}r")) == CLEAN
    without_header = "".join(f"{start}r{number},{number % 2}\n" for number in NUMBERS)
    assert read(clinic, without_header) == [(name, None, label) for name, _, label in CLEAN]


def test_a_folder_that_tells_two_paths_apart_is_never_taken_off(clinic):
    with pytest.raises(PcgflowError, match="None of the files"):
        read(clinic, "file,murmur\nleft/r0.wav,0\nright/r0.wav,1\n")
    (clinic / "test").mkdir()
    (clinic / "test/x.wav").touch()
    with pytest.raises(PcgflowError, match="None of the files"):
        read(clinic, "file,murmur\ntrain/x.wav,0\ntrain/y.wav,1\n")


@pytest.mark.parametrize(
    "table",
    [
        f"```csv\n{PLAIN}```\n",
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
        PLAIN.replace("fine 1", '"as in\nr0.wav, but louder"'),
        PLAIN.replace("fine 1", 'a 2" scar').replace("fine 2", "fine,,"),
    ],
    ids=["code fence", "rows in one cell", "note of two lines", "inch and empty cells"],
)
def test_a_harmless_form_gives_the_clean_result(clinic, table):
    assert read(clinic, table) == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("71.0", "71,0", "more cells than column names in line 3"),
        ("fine 3", '"fine', "quotation mark above line 7 is not closed, and hides the row of r4.wav"),
        ("P2,", "'P4,", "\"'P4\" and 'P4' differ only"),
        ("P0,70.0,0,fine 0\nr1.wav,P1", "P 0,70.0,0,fine 0\nr1.wav,P\xa00", "differ only in their kind of spaces"),
    ],
)
def test_a_form_that_would_be_misread_is_named(clinic, old, new, cause):
    with pytest.raises(PcgflowError, match=cause):
        read(clinic, PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("encoding", "healthy", "ill"),
    [
        ("gbk", "正常", "异常"),
        ("big5", "正常", "異常"),
        ("shift_jis", "正常", "異常"),
        ("euc_kr", "정상", "이상"),
        ("cp1251", "норма", "шум"),
        ("cp850", "unauffällig", "Geräusch"),
    ],
)
def test_a_short_table_in_a_code_page_is_read_or_its_encoding_is_named(clinic, encoding, healthy, ill):
    table = "file,patient,label\n" + "".join(f"r{n}.wav,P{n},{ill if n % 2 else healthy}\n" for n in NUMBERS)
    words = {"ill": [ill], "healthy": [healthy]}

    def people():
        return [each.patient for each in identify_inputs(list_inputs(clinic), Reading(words=Words(**words)))]

    for attempt, clean in ((lambda: read(clinic, table, encoding, **words), CLEAN), (people, [p for _, p, _ in CLEAN])):
        try:
            assert attempt() == clean
        except PcgflowError as error:
            assert "The cause may be the encoding" in str(error) and "CSV UTF-8" in str(error)
    assert read(clinic, table, **words) == CLEAN


def test_a_table_of_missing_files_is_refused_before_its_labels_are_read(clinic):
    rows = "".join(f"gone{number}.wav,G{number},70,word {number},\n" for number in range(2000))
    with pytest.raises(PcgflowError, match=r"2,000 of the 2,006 files that labels.csv names are missing .*gone0.wav"):
        read(clinic, PLAIN + rows)


def test_the_files_are_indexed_once_for_all_tables_of_a_folder(clinic, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        folder_tables, "FileNames", lambda names: sizes.append(len(names)) or file_names.FileNames(names)
    )
    for number in NUMBERS:
        (clinic / f"part{number}.csv").write_text(f"file,murmur\nr{number}.wav,{number % 2}\n")
    assert len(folder.read_tasks(clinic, None, [], Words())[0].recordings) == 6
    assert sizes == [6]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1064.5) for cell in ("1064,5", "1,064.5", "1.064,5", "1\xa0064,5", "\uff11064\uff0e5")),
        ("0,125", 0.125),
        ("1,064", "1,064"),
        ("#DIV/0!", None),
    ],
)
def test_a_users_column_is_numeric_wherever_its_numbers_are_certain(cell, value):
    column = with_user_columns(pd.DataFrame(index=[0, 1]), [{"weight": cell}, {"weight": "70"}])["weight"]
    assert pd.isna(column[0]) if value is None else column[0] == value
    assert column[1] == ("70" if isinstance(value, str) else 70)
