"""Folders as clinics publish them. Reading a folder decodes nothing, so the audio files are empty."""

import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.folder import read, read_tasks
from pcgflow.corpora.params import OwnFolder, OwnParams, Words

SIX = [f"{letter}.wav" for letter in "abcdef"]
PER_PATIENT = "Study no,Stenosis,Regurgitation,Take 1,Take 2\nK01,1,0,a,b\nK02,0,0,c,d\nK03,1,1,e,f\n"
DIAGNOSES = "file,diagnosis,patient\na,VSD,1\nb,vsd,1\nc,Normal,2\nd,ASD,3\ne,artifact,3\nf,Normal,4\n"


@pytest.fixture(autouse=True)
def _all_messages(caplog):
    caplog.set_level("INFO", "pcgflow")


def make(root, audio=SIX, **tables):
    for name, text in {**dict.fromkeys(audio, ""), **{f"{name}.csv": text for name, text in tables.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def present(root, task=None, table=None, **words):
    return [
        found
        for found in read_tasks(root, table, [task] if task else [], Words(**words))[0].recordings
        if not found.is_missing
    ]


def labels(root, task=None, table=None, **words):
    """Such as `110-` for two ill recordings, a healthy one and one that is left out, in the order of their names."""
    said = {found.file: "01"[next(iter(found.labels.values()))] for found in present(root, task, table, **words)}
    return "".join(said.get(file, "-") for file in sorted(root.rglob("*.wav")))


def test_one_row_per_patient_with_a_task_for_each_yes_no_column(tmp_path, caplog):
    make(tmp_path, study=PER_PATIENT)
    assert labels(tmp_path, "stenosis") == "110011"
    assert labels(tmp_path, "Regurgitation") == "000011"
    assert labels(tmp_path, ill=["Stenosis", "regurgitation"]) == "110011"
    assert [found.group for found in present(tmp_path, "Stenosis")] == ["K01", "K01", "K02", "K02", "K03", "K03"]
    assert "files from Take 1, Take 2; patients from Study no" in caplog.text
    assert "4 recordings of 2 people" in caplog.text
    for task in (None, "Stenosys"):
        with pytest.raises(PcgflowError, match=r"name a yes/no column \(Stenosis, Regurgitation\) with --task"):
            labels(tmp_path, task)


def test_a_clinic_with_a_subfolder_a_second_table_a_column_of_the_healthy_and_a_missing_file(tmp_path, caplog):
    audio = [f"train/{patient}_{pose}_{site}.wav" for patient in ("AS_1", "MD_2", "N_3") for pose, site in TAKES]
    lines = ["patient_id,AS,AR,MR,MS,N,recording_1,recording_2"]
    for number, (patient, flags) in enumerate({"AS_1": "1,0,0,0,0", "MD_2": "0,1,1,0,0", "N_3": "0,0,0,0,1"}.items()):
        lines.append(f"patient_{number},{flags}," + ",".join(f"{patient}_{pose}_{site}" for pose, site in TAKES))
    people = "patient_id,Age,Gender,Smoker,Lives\npatient_0,50,M,1,U\npatient_1,61,F,0,F\npatient_2,22,F,0,U"
    make(tmp_path, audio[1:], train="\n".join(lines), additional_metadata=people)
    assert labels(tmp_path) == "11100"
    assert labels(tmp_path, "AS") == "10000"
    assert [(found.group, found.site) for found in present(tmp_path)][:2] == [
        ("patient_0", "Mit"),
        ("patient_1", "Aor"),
    ]
    assert "1 files that train.csv lists are missing: AS_1_sit_Aor" in caplog.text


TAKES = [("sit", "Aor"), ("sup", "Mit")]


def test_a_column_names_the_files_whatever_it_is_called(tmp_path):
    assert labels(make(tmp_path, study="ID,label\na,normal\nb,abnormal")) == "01----"
    assert labels(make(tmp_path, study="Befund;Aufnahme\nnormal;c\nabnormal;d")) == "--01--"


def test_unknown_words_are_listed_once_and_mapped_in_any_letter_case(tmp_path):
    make(tmp_path, study=DIAGNOSES)
    with pytest.raises(PcgflowError, match=r"'VSD' \(2, from line 2\); 'ASD' \(1, .*'artifact' \(1, .*--skip"):
        labels(tmp_path)
    with pytest.raises(PcgflowError, match=r"corpora\.own\.skip"):
        read(OwnFolder("own", OwnParams(), tmp_path))
    assert labels(tmp_path, ill=["vsd", "Asd"], skip=["ARTIFACT"]) == "1101-0"
    assert labels(tmp_path, "VSD", skip=["artifact"]) == "1100-0"
    assert labels(tmp_path, "septal defect", ill=["VSD"], healthy=["ASD"], skip=["artifact", "normal"]) == "11-0--"
    with pytest.raises(PcgflowError, match="two meanings"):
        labels(tmp_path, ill=["VSD"], skip=["vsd"])


def test_a_workspace_gets_the_labels_of_all_its_tasks(tmp_path):
    make(tmp_path, study=PER_PATIENT)
    params = OwnParams(task="Stenosis", more_tasks={"any / all": Words(ill=["Stenosis", "Regurgitation"])})
    (other,) = set(params.task_names) - {"abnormal", "murmur", "Stenosis"}
    assert [found.labels for found in read(OwnFolder("own", params, tmp_path))][1:3] == [
        {"Stenosis": True, other: True},
        {"Stenosis": False, other: False},
    ]


def test_chest_sites_are_no_sources_and_hospitals_no_chest_sites(tmp_path, caplog):
    make(tmp_path, study="file,label,patient,site\na,normal,1,AV\nb,abnormal,2,MV")
    assert [(found.source, found.site) for found in present(tmp_path)] == [("own", "AV"), ("own", "MV")]
    assert "chest sites from site" in caplog.text
    make(tmp_path, study="file,label,patient,site\na,normal,1,Porto\nb,abnormal,2,Recife")
    assert [(found.source, found.site) for found in present(tmp_path)] == [("own-porto", None), ("own-recife", None)]


def test_a_real_tie_of_tables_stops_and_is_settled_by_name(tmp_path):
    make(tmp_path, first="file,label\na,normal\nb,abnormal", second="file,label\na,abnormal\nb,abnormal")
    with pytest.raises(PcgflowError, match=r"first\.csv; second\.csv.*--table"):
        labels(tmp_path)
    assert labels(tmp_path, table=tmp_path / "second.csv") == "11----"


def test_a_workbook_with_an_empty_fill(tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["file", "label"], ["a", "normal"], ["b", "abnormal"]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(make(tmp_path) / "export.xlsx", "w") as broken:
        for name in whole.namelist():
            broken.writestr(name, whole.read(name).replace(b"</fills>", b"<fill/></fills>"))
    assert labels(tmp_path) == "01----"


def test_diagnoses_in_folders_are_no_patients(tmp_path):
    make(tmp_path, ["abnormal/AS/1.wav", "abnormal/AS/2.wav", "abnormal/MR/3.wav", "normal/N/4.wav"])
    assert labels(tmp_path) == "1110"
    assert labels(tmp_path, "AS") == "1100"
    assert {found.group for found in present(tmp_path)} == {None}


def test_a_folder_for_each_diagnosis(tmp_path):
    make(tmp_path, ["data/AS/ann/1.wav", "data/MR/bob/2.wav", "data/N/cy/3.wav"])
    with pytest.raises(PcgflowError, match=r"'AS' \(1\); 'MR' \(1\)"):
        labels(tmp_path)
    assert labels(tmp_path, ill=["AS", "MR"]) == "110"
    assert labels(tmp_path, "MR") == "010"
    assert [found.group for found in present(tmp_path, "MR")] == ["ann", "bob", "cy"]


def test_present_and_absent_are_about_murmurs(tmp_path):
    make(tmp_path, ["Absent/1.wav", "Present/2.wav"])
    assert read_tasks(tmp_path, None, [], Words())[0].task == "murmur"
    assert [found.labels for found in read(OwnFolder("own", OwnParams(), tmp_path))] == [
        {"murmur": False},
        {"murmur": True},
    ]


def test_circor_as_published(corpora):
    from pcgflow.corpora.public import circor

    folder = corpora / "folders/circor-sample"
    known = [found for found in circor.read(folder) if found.labels["murmur"] is not None]
    expected = {(found.file, found.group, found.labels["murmur"]) for found in known}
    assert {(found.file, found.group, found.labels["murmur"]) for found in present(folder)} == expected
    assert {found.site for found in present(folder)} >= {"AV", "MV"}


def test_physionet_as_published(corpora):
    whole = present(corpora / "folders/physionet2016")
    assert (len(whole), sum(found.labels["abnormal"] for found in whole)) == (3240, 665)
    assert len({found.group for found in whole if found.source == "own-training-b"}) == 106
    assert labels(corpora / "folders/physionet2016/training-c").count("1") == 24


@given(st.permutations(range(5)), st.sampled_from(",;\t"), st.sampled_from([str.upper, str.lower]))
def test_the_order_of_columns_changes_nothing(tmp_path_factory, order, delimiter, case):
    rows = [line.split(",") for line in PER_PATIENT.replace("Study no", "Patient").splitlines()]
    text = "\n".join(delimiter.join(case(row[place]) for place in order) for row in rows)
    assert labels(make(tmp_path_factory.mktemp("own"), study=text), "Regurgitation") == "000011"
