import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own.patient_ids import one_spelling, read_patient
from pcgflow.corpora.own.patients import group_by_patient, identify_dropped
from pcgflow.corpora.own.reading import Reading


@pytest.fixture
def grouped(tmp_path):
    def group(names, table=None, columns=None, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        inputs = [Input(name, tmp_path / name, folder=tmp_path) for name in names.split()]
        people = group_by_patient(inputs, Reading(table and tmp_path / table, columns=columns or {}))
        return {name.removeprefix(f"{tmp_path}/"): [one.content.stem for one in own] for name, own in people.items()}

    return group


def test_a_folder_is_a_person_by_its_id_by_its_chest_sites_or_if_the_user_says_so(grouped):
    assert grouped("P1/1.wav P1/2.wav 002/1.wav") == {"P1": ["1", "2"], "002": ["1"]}
    assert grouped("ann/AV.wav ann/apex.wav bob/AV.wav") == {"ann": ["AV", "apex"], "bob": ["AV"]}
    assert grouped("ann/1.wav ann/2.wav bob/1.wav", columns={"patient": "folder"}) == {"ann": ["1", "2"], "bob": ["1"]}


@pytest.mark.parametrize("folders", ["clear soft", "ann bob", "grade1 grade2", "2 3", "gesund krank"])
def test_folders_that_may_as_well_be_classes_are_asked_about(grouped, folders):
    names = " ".join(f"{folder}/{take}.wav" for folder in folders.split() for take in (1, 2))
    with pytest.raises(PcgflowError, match=r"are people or classes; .*--column patient=folder"):
        grouped(names)
    assert len(grouped(names, columns={"patient": ""})) == 4


def test_a_flat_folder_is_not_one_person(grouped, caplog):
    assert list(grouped("a.wav b.wav c.wav")) == ["a.wav", "b.wav", "c.wav"]
    assert "Nothing names a patient for" in caplog.text


def test_two_clinics_that_number_alike_have_other_people(tmp_path):
    for clinic in "ab":
        (tmp_path / clinic).mkdir()
        (tmp_path / clinic / "labels.csv").write_text("file,patient,murmur\n1.wav,P1,0\n2.wav,P1,1")
    inputs = [
        Input(None, tmp_path / clinic / f"{take}.wav", folder=tmp_path / clinic) for clinic in "ab" for take in "12"
    ]
    assert list(group_by_patient(inputs, Reading())) == [f"{tmp_path}/a/P1", f"{tmp_path}/b/P1"]
    tables = {f"{clinic}/labels.csv": (tmp_path / clinic / "labels.csv").read_bytes() for clinic in "ab"}
    assert [given.patient for given in identify_dropped(["a/1.wav", "b/1.wav"], tables).values()] == ["a/P1", "b/P1"]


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
