import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own.patient_ids import one_spelling, read_patient
from pcgflow.corpora.own.patients import by_patient, identify


@pytest.fixture
def grouped(tmp_path):
    def group(names, table=None, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        inputs = [Input(name, tmp_path / name, folder=tmp_path) for name in names.split()]
        people = by_patient(identify(inputs, table and tmp_path / table))
        return {name.removeprefix(f"{tmp_path}/"): [one.content.stem for one in own] for name, own in people.items()}

    return group


def test_a_folder_per_person(grouped):
    assert grouped("ann/1.wav ann/2.wav bob/1.wav") == {"ann": ["1", "2"], "bob": ["1"]}


def test_circors_names_also_beside_its_table_which_names_no_files(grouped):
    found = grouped("85_AV.wav 85_MV_1.wav 86_Phc.wav", training_data="Patient ID,Murmur\n85,Present\n86,Absent")
    assert found == {"85": ["85_AV", "85_MV_1"], "86": ["86_Phc"]}


def test_one_name_in_two_folders_is_two_people(grouped):
    assert list(grouped("ann/visit_AV.wav ann/visit_MV.wav bob/visit_AV.wav")) == ["ann/visit", "bob/visit"]


def test_a_table_joins_spellings_and_leaves_unlisted_files_alone(grouped, caplog):
    table = "file,label,patient\na,murmur,007\nb.wav,murmur,7\nmurmur,murmur,8\nd,normal,?"
    found = grouped("x/a.wav y/b.wav y/murmur.wav y/d.wav", labels=table)
    assert found == {"007": ["a", "b"], "8": ["murmur"], "y/d.wav": ["d"]}
    assert "Nothing names a patient for" in caplog.text


def test_a_table_with_a_row_per_patient(grouped):
    table = "patient_id,age,first,second\nP1,1,a,b\nP2,1,c,"
    assert grouped("a.wav b.wav c.wav 1.wav", people=table) == {"P1": ["a", "b"], "P2": ["c"], "1.wav": ["1"]}


def test_what_is_ambiguous_is_refused(grouped):
    with pytest.raises(PcgflowError, match=r"differ on whose .* --table"):
        grouped("a.wav", one="file,patient\na,1", two="file,patient\na,2")
    assert grouped("a.wav", "two.csv") == {"2": ["a"]}
    with pytest.raises(PcgflowError, match="to both 1 and 2"):
        grouped("a.wav", "two.csv", two="file,patient\na,1\na,2")
    with pytest.raises(PcgflowError, match="names no patient for any"):
        grouped("b.wav", "one.csv")


@pytest.mark.parametrize("cell", ["01230", "1230.0", "1,230", "1.23E+03", "\uff11\uff12\uff13\uff10"])
def test_what_a_spreadsheet_makes_of_an_id_is_one_patient(cell):
    assert one_spelling(cell) == "1230"


def test_a_spreadsheets_error_is_no_patient():
    assert [read_patient(cell) for cell in ("#REF!", "#DIV/0!", "#NAME?", "#12")] == [None, None, None, "#12"]
