"""The report of `evaluate`, as a colleague reads, prints and plays it."""

import datetime
import re
import shutil

import pytest
from selenium.webdriver import Keys

import pcgflow
from pcgflow.cli.study_tables import print_evaluation
from pcgflow.evaluation.report import study as study_page
from support.pages import cut_off_cells, texts
from support.sounds import write_heart, write_noise, write_valve_clinic
from support.workspaces import until

pytestmark = pytest.mark.slow
A4_PIXELS = 680


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """Seven people with each diagnosis. P0's AS is silent, in a long recording with a long name."""
    folder = write_valve_clinic(tmp_path_factory.mktemp("report") / "clinic", 21)
    (folder / "P0_AV.wav").unlink()
    write_heart(folder / f"P0_{'long' * 30}.wav", seconds=70)
    (folder / "labels.csv").write_text((folder / "labels.csv").read_text().replace("P0_AV", f"P0_{'long' * 30}"))
    return folder


def shown(browser, file):
    browser.get(file.as_uri())
    return texts(browser, "body")[0]


def test_the_terminal_and_the_page_give_the_same_findings_about_a_rival(clinic, browser, tmp_path, capsys):
    pcgflow.adapt(clinic, tmp_path / "ours", task="AR")
    result = pcgflow.evaluate(clinic, task="AR", model="shipped", against=tmp_path / "ours", report=tmp_path / "r.html")
    print_evaluation(result)
    findings, printed = [finding["text"] for finding in result.findings], capsys.readouterr().out
    shown(browser, tmp_path / "r.html")
    assert texts(browser, ".finding") == findings and all(text in printed for text in findings)
    assert any(
        "has seen 21 of these 21 people in training, so its figures" in text for text in texts(browser, ".notice")
    )
    assert "cannot tell which model is better" in findings[-1]
    ours, theirs, lead = (row.split("\t")[1] for row in texts(browser, "table.against tbody tr")[3:])
    assert (ours, theirs) == (
        f"{result.patient_auroc:.3f}",
        f"{result.against['patient_auroc']:.3f}",
    ) and " to " in lead
    same = pcgflow.evaluate(clinic, task="AR", model="shipped", against="shipped")
    assert same.findings[-1]["text"].startswith("Neither model is clearly better")


def test_a_sensitivity_that_the_people_cannot_show_is_not_claimed(clinic, browser, tmp_path, monkeypatch):
    monkeypatch.setattr(study_page, "picture_of", lambda model, file: f"data:,{model.card.threshold:.3f}")
    pcgflow.evaluate(clinic, task="AS", sensitivity=0.95, report=tmp_path / "r.html")
    page = shown(browser, tmp_path / "r.html")
    assert "takes 19 positive people to set, and there are 7" in page and "For a sensitivity" not in page
    drawn = re.findall(r'<img src="data:,([\d.]+)"', (tmp_path / "r.html").read_text())
    assert re.findall(r"against a threshold of ([\d.]+)\.", page) == drawn != []
    healthy = shutil.copytree(clinic, tmp_path / "healthy")
    (healthy / "labels.csv").write_text((clinic / "labels.csv").read_text().replace(",1,0,", ",0,0,"))
    pcgflow.evaluate(healthy, task="AS", sensitivity=0.95, report=tmp_path / "r.html")
    page = shown(browser, tmp_path / "r.html")
    assert "and there are 0" in page and "The threshold was the model's" in page and "For a sensitivity" not in page


def test_several_tasks_read_cold_fit_a_phone_and_a4_and_play(clinic, browser, tmp_path):
    pcgflow.evaluate(clinic, tasks="AS,AR", by="age", with_audio=True, report=tmp_path / "r.html")
    page = shown(browser, tmp_path / "r.html")
    assert [row[:2] for row in texts(browser, "table")[0].splitlines()[1:]] == ["AS", "AR"]
    assert "labelled no AS" in page and "labelled normal" not in page
    assert {row.split("\t")[1] for row in texts(browser, ".suspects tbody tr")} == {"AS"}
    assert "Labels are from AS of labels.csv. Positive: 1. Negative: 0." in page and "per person" in page
    assert datetime.date.today().year - 1 <= int(re.search(r"scored on (\d{4})-\d\d-\d\d", page)[1])

    (player,) = browser.find_elements("tag name", "audio")
    beside = player.find_element("xpath", "..").text
    assert beside.startswith("P0_long") and beside.endswith("(the first 60 of 70 s)")
    assert len(player.get_attribute("src")) < 200_000
    player.send_keys(Keys.SPACE)
    until(lambda: player.get_property("currentTime") > 0, seconds=60)
    assert player.get_property("duration") == pytest.approx(60, abs=1)

    for media, width in (("screen", 360), ("screen", 1030), ("screen", 1280), ("print", A4_PIXELS)):
        assert cut_off_cells(browser, media, width) == []


def test_left_out_says_why_for_the_silent_sites_of_a_murmur(corpora):
    causes = set(pcgflow.evaluate(corpora / "folders/circor-sample").unlabelled_because.values())
    assert (
        "the patient's murmur was not marked at this chest site"
        in causes
        <= {"the patient's murmur was not marked at this chest site", "its murmur is unknown"}
    )


def test_a_mailed_report_of_poor_recordings_says_what_to_do_and_names_no_path(browser, tmp_path):
    clinic, task = tmp_path / "clinic", "mitral_regurgitation"
    write_heart(clinic / "0.wav", seconds=0.5)
    for person in range(1, 4):
        write_noise(clinic / f"{person}.wav", person)
    (clinic / "3.wav").write_bytes((clinic / "3.wav").read_bytes()[:-4000])
    lines = [f"{person}.wav,P{person},{person % 2},{person // 2}" for person in range(4)]
    (clinic / "labels.csv").write_text("\n".join([f"file,patient,{task},AS", *lines]))
    model = tmp_path / "private-folder/our-model"
    pcgflow.Classifier.load(model="shipped").save(model)
    pcgflow.evaluate(clinic, tasks=[task, "AS"], model=model, against="shipped", report=tmp_path / "r.html")
    page = shown(browser, tmp_path / "r.html")
    assert "our-model (pcgnet)" in page and "private-folder" not in (tmp_path / "r.html").read_text()
    assert texts(browser, ".notice.unsure")[0].startswith("4 of 4 recordings are unsure")
    assert "3.wav" in texts(browser, ".notice.damage")[0]
    assert texts(browser, ".unsure-reason")[1] == f"too short to judge: record for 15 s. 1 labelled no {task}."
    assert texts(browser, ".again")[1] == "0.wav (patient P0)"
    assert "no wrong verdict" not in page and "were right" not in page
    assert [text.partition(":")[0] for text in texts(browser, ".overview-against")] == [task, "AS"]
    assert cut_off_cells(browser, "screen", 390) == cut_off_cells(browser, "screen", 320) == []
