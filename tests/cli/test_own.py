"""`evaluate` and `adapt` as a team calls them, on simulated patients."""

import base64
import json
import shutil
import sys
from dataclasses import asdict

import pytest
import requests
from sklearn.metrics import roc_auc_score

import pcgflow
from pcgflow.common.graphs import Graph
from pcgflow.corpora.audio.decoding import read_audio
from support.servers import serving
from support.sounds import write_study
from support.workspaces import CHECKOUT, call, contents, last_changes, refusal

TASK = "<b>gallop</b> & 'S3' $x^$"
FIELDS = {"recordings", "patients", "unsure", "auroc", "sensitivity", "specificity", "macc", "patient_auroc"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("study"), patients=20, task=TASK)
    before = last_changes(folder)
    yield folder
    assert last_changes(folder) == before


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study, tmp_path / "study")


def test_the_figures_are_those_of_predict(study):
    result = pcgflow.evaluate(study, task=TASK)
    files = sorted(study.rglob("*.wav"))
    rows = [pcgflow.predict(file) for file in files]
    ill = [int(file.name.split("-")[0]) % 2 == 0 for file in files]
    assert (result.recordings, result.patients, result.ill_patients, result.heard_patients) == (40, 20, 10, 0)
    assert result.auroc == pytest.approx(roc_auc_score(ill, [row.probability for row in rows]), abs=1e-3)
    found = [row.label == "abnormal" for row, label in zip(rows, ill, strict=True) if label]
    assert result.sensitivity == pytest.approx(sum(found) / 20)
    people = [pcgflow.predict_patient(study.glob(f"audio/{patient}-*")).probability for patient in range(20)]
    assert result.patient_auroc == pytest.approx(roc_auc_score([1, 0] * 10, people), abs=1e-3)
    assert [(site["site"], site["recordings"]) for site in result.sites] == [("AV", 20), ("MV", 20)]
    assert all(low <= asdict(result)[name] <= high for name, (low, high) in result.intervals.items())


def test_a_few_files_may_be_missing_or_unreadable_but_not_many(copy, caplog):
    (copy / "audio/0-0_AV.wav").unlink()
    (copy / "audio/1-0_AV.wav").write_text("no sound")
    result = pcgflow.evaluate(copy)
    assert (result.task, result.recordings, result.auroc) == ("murmur", 38, 1)
    assert "missing: 0-0_AV" in caplog.text
    assert "cannot be read and are left out: audio/1-0_AV.wav" in caplog.text
    for file in copy.glob("audio/1?-0_AV.wav"):
        file.unlink()
    with pytest.raises(pcgflow.PcgflowError, match="12 of the 40 recordings cannot be read"):
        pcgflow.evaluate(copy)


def test_two_spellings_are_one_patient_and_one_class_has_no_auroc(copy):
    (copy / "study.csv").write_text("file,label,patient\n0-0_AV,normal,007\n0-1_MV,normal,7\n1-0_AV,normal,8")
    result = pcgflow.evaluate(copy)
    assert (result.patients, result.auroc, result.macc) == (2, None, None)
    assert result.too_few.startswith("too few to tell with 0 positive and 2 normal")
    assert json.dumps(asdict(result), allow_nan=False)


def test_nothing_is_written_into_the_folder_or_over_other_files(study, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "link").symlink_to(study)
    for write in (
        lambda: pcgflow.adapt(study, tmp_path / "link/model"),
        lambda: pcgflow.evaluate(study, report=study / "report.html"),
        lambda: pcgflow.init(study / "workspace", own=study),
    ):
        with pytest.raises(pcgflow.PcgflowError, match="which is only read"):
            write()
    for out in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(pcgflow.PcgflowError, match="name a new place"):
            pcgflow.adapt(study, out)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_report_shows_a_tasks_name_as_text(study, tmp_path, browser):
    done = call(tmp_path, "pcgflow", "evaluate", study, "--task", TASK, "--report", "page.html")
    assert "patients from Study no" in done.stderr
    assert "40 recordings of 20 people" in done.stdout
    assert "The worst mistakes" in done.stdout
    browser.get((tmp_path / "page.html").as_uri())
    assert browser.find_element("tag name", "h1").text == f"Evaluation: {TASK}"
    assert not browser.find_elements("tag name", "b")
    assert len(browser.find_elements("css selector", "table.sites tbody tr")) == 2
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 8
    assert all(widths)


@pytest.mark.slow
def test_an_adapted_model_predicts_serves_and_knows_whom_it_has_heard(study, tmp_path):
    done = call(tmp_path, "pcgflow", "adapt", study, "--task", TASK, "--out", "model", "--format", "json")
    result = json.loads(done.stdout)
    assert set(result["before"]) & set(result["after"]) >= FIELDS
    assert (result["gained"], result["change"]) == (True, "head")
    assert result["before"]["macc"] < 0.7 < 0.85 < result["after"]["macc"]
    assert "Adapting helped" in done.stderr
    assert "per person. model holds the model with a new head, and one for each of AV, MV." in done.stderr
    assert not any(b"K1" in file.read_bytes() for file in (tmp_path / "model").glob("*.json"))

    assert pcgflow.evaluate(study, model=tmp_path / "model").heard_patients == 20
    others = write_study(tmp_path / "others", patients=28, task=TASK) / "audio"
    predictions = [pcgflow.predict(next(others.glob(f"{n}-0*")), model=tmp_path / "model").label for n in range(24, 28)]
    assert predictions == [TASK, "normal"] * 2

    with serving(tmp_path, "--model", "model") as url:
        audio = base64.b64encode(next(others.glob("24-0*")).read_bytes()).decode()
        answer = requests.post(f"{url}/invocations", json={"dataframe_records": [{"audio": audio}]}, timeout=60).json()
    assert answer["predictions"][0]["label"] == TASK

    call(tmp_path, "pcgflow", "export", "adapted.onnx", "--model", "model")
    file, graph = next(others.glob("24-0*")), Graph((tmp_path / "adapted.onnx").read_bytes())
    probability = pcgflow.predict(file, model=tmp_path / "model", site="erb").probability  # It has no head for that.
    assert json.loads(graph.metadata["sites"]) == ["", "AV", "MV"]
    assert graph(read_audio(file).samples)["probability"] == pytest.approx(probability, abs=0.02)
    assert graph.metadata["task"] == TASK

    before = contents(tmp_path / "model")
    assert "name a yes/no column" in refusal(tmp_path, "pcgflow", "adapt", study, "--task", "other", "--out", "model")
    assert contents(tmp_path / "model") == before


@pytest.mark.slow
def test_adapt_killed_at_any_write_leaves_a_whole_model(tmp_path):
    clinic = write_study(tmp_path / "clinic", takes=1)
    killing = CHECKOUT / "tests/support/killing.py"
    thresholds = call(tmp_path, sys.executable, killing, "adapt", clinic, tmp_path / "model").stdout.split()
    assert (len(thresholds) > 20, len(set(thresholds))) == (True, 1)
