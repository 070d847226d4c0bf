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
from support.sounds import write_heart, write_valve_clinic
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
    drawn = []
    monkeypatch.setattr(study_page, "picture_of", lambda model, file: drawn.append(model.card.threshold))
    pcgflow.evaluate(clinic, task="AS", sensitivity=0.95, report=tmp_path / "r.html")
    page = shown(browser, tmp_path / "r.html")
    assert "takes 19 positive people to set, and there are 7" in page and "For a sensitivity" not in page
    assert re.findall(r"against a threshold of ([\d.]+)\.", page) == [f"{value:.3f}" for value in drawn] != []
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
