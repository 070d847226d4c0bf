"""The page, in Chromium."""

import csv
import os
import shutil
from contextlib import ExitStack

import pytest
import soundfile
import soxr
from selenium.webdriver import ActionChains, Keys

import pcgflow
from pcgflow.common.ports import free_port
from pcgflow.corpora.simulated.hearts import Heart, simulate
from support.browsers import chromium
from support.pages import TOKEN, choose_task, click, drop, press, sign_in, texts, wait_for, wait_for_people
from support.servers import nginx, serving, stalling
from support.sounds import write_heart
from support.workspaces import until

pytestmark = pytest.mark.slow
NAME = '=1+<img src=x onerror="alert(1)">,é and a name that is far too long for any phone_AV.wav'
MURMUR, NONE = "A murmur was heard", "No murmur was heard"
COUNT_COLOUR = """
const canvas = document.querySelector(arguments[0]);
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
return data.filter((_, i) => i % 4 == 0 && arguments[1].every((value, k) => data[i + k] == value)).length;
"""
PLAYED_AND_CURSOR = """
const { currentTime, duration } = document.querySelector("audio"), cursor = document.querySelector(".cursor");
return currentTime > 1 && [currentTime / duration, cursor.offsetLeft / cursor.parentNode.offsetWidth];
"""
CUT_OFF = """
return [...document.querySelectorAll("td, h2")].filter(
  (cell) => cell.scrollWidth > cell.clientWidth || cell.getBoundingClientRect().right > innerWidth).length;
"""
WATCH_MICROPHONE = """
const original = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async (wishes) => {
  const stream = await original(wishes);
  window.track = stream.getTracks()[0];
  window.settings = track.getSettings();
  return stream;
};
"""
ASKS_BEFORE_LEAVING = "return !dispatchEvent(new Event('beforeunload', { cancelable: true }))"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), PCGFLOW_TOKEN=TOKEN) as address:
        yield address


def downloaded(browser, button, file):
    click(browser, button)
    until(file.exists, seconds=60)
    return list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))


def test_on_a_phone_files_give_cards_with_measurements_and_a_csv(url, browser, tmp_path):
    ill, healthy = write_heart(tmp_path / NAME, 1, 12, murmur="systolic"), write_heart(tmp_path / "b.wav", 2, 8)
    (tmp_path / "c.wav").write_text("no sound")
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    sign_in(browser, url, tmp_path)
    browser.find_element("id", "files").send_keys(f"{ill}\n{healthy}\n{tmp_path / 'c.wav'}")
    wait_for_people(browser, {NAME.removesuffix("_AV.wav"): MURMUR, "Person 1": NONE})

    assert texts(browser, ".verdict") == [MURMUR, NONE, "It could not be judged"]
    assert texts(browser, ".name") == texts(browser, "td:first-child") == [NAME, "b.wav", "c.wav"]
    facts = dict(zip(*(texts(browser, f"article:first-child {tag}") for tag in ("dt", "dd")), strict=True))
    assert (facts["Heart rate"], facts["Timing"], facts["Rhythm"][:7]) == ("72 bpm", "in systole", "regular")
    assert facts["Murmur"].startswith(pcgflow.measure(ill).murmur_timing)
    assert texts(browser, "img") == []
    assert "not a medical device" in texts(browser, "header")[0]
    assert (browser.execute_script("return document.documentElement.scrollWidth"), browser.execute_script(CUT_OFF)) == (
        360,
        0,
    )
    for canvas in (".plot canvas", ".beat canvas"):
        assert all(browser.execute_script(COUNT_COLOUR, canvas, rgb) > 100 for rgb in ([230, 159, 0], [86, 180, 233]))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(address.startswith(url) for address in loaded)

    first, second = browser.find_elements("tag name", "audio")
    first.send_keys(Keys.SPACE)
    played, cursor = until(lambda: browser.execute_script(PLAYED_AND_CURSOR), seconds=60)
    assert 0 < cursor == pytest.approx(played, abs=0.08)
    second.send_keys(Keys.SPACE)
    until(lambda: first.get_property("paused") and not first.get_property("ended"), seconds=60)

    first, _, last = downloaded(browser, "#csv", tmp_path / "pcgflow.csv")
    expected = pcgflow.predict(ill, task="murmur")
    assert list(first)[:14] == [*vars(expected), "patient", "patient_label", "patient_probability"]
    assert set(first) >= set(vars(measured := pcgflow.measure(ill)))
    assert (float(first["systole_ms"]), first["murmur_timing"]) == (measured.systole_ms, measured.murmur_timing)
    assert (first["path"], float(first["probability"])) == (f"'{NAME}", expected.probability)
    assert "not an audio file" in last["error"]
    click(browser, "#clear")
    until(lambda: texts(browser, "article") == [], seconds=60)


def test_people_are_told_apart_and_neither_repeats_nor_side_files_count(url, browser, tmp_path):
    folder = tmp_path / "clinic"
    for place, name in enumerate(("25_AV", "25_MV", "49_AV", "49_MV")):
        write_heart(folder / f"{name}.wav", place, 10, murmur="systolic" if name == "49_MV" else None)
    expected = pcgflow.Classifier.load("murmur").predict(folder, by="patient")
    shutil.copy(folder / "49_AV.wav", folder / "49_AV_2.wav")
    for name in ("49_AV.hea", "49_AV.tsv", "49.txt"):
        (folder / name).write_text("1 2 3")
    sign_in(browser, url, tmp_path)
    drop(browser, folder)
    wait_for(browser, "#others", "clinic/49_AV.hea: it holds no audio")
    drop(browser, folder)
    wait_for(browser, "#status", "Already in the list")
    wait_for_people(browser, {"25": NONE, "49": MURMUR})
    assert "against a threshold of" in texts(browser, ".why")[1]
    assert "It is clearest in clinic/49_MV.wav" in texts(browser, ".why")[1]
    people = downloaded(browser, "#people-csv", tmp_path / "pcgflow-people.csv")
    assert [(row["patient"], float(row["probability"])) for row in people] == list(
        zip(expected["patient"], expected["probability"], strict=True)
    )
    rows = downloaded(browser, "#csv", tmp_path / "pcgflow.csv")
    assert sorted(row["path"] for row in rows) == sorted(f"clinic/{file.name}" for file in folder.iterdir())


@pytest.mark.parametrize(("name", "person"), [("recordings/1.wav", "recordings"), ("child_AV.wav", "child")])
def test_after_next_person_the_same_name_size_and_time_is_someone_else(url, browser, tmp_path, name, person):
    sign_in(browser, url, tmp_path)
    assert not browser.execute_script(ASKS_BEFORE_LEAVING)
    expected = {}
    for child, murmur, shown in (("ann", None, person), ("bob", "systolic", f"{person} (2)")):
        os.utime(write_heart(tmp_path / child / name, murmur=murmur), (0, 0))
        drop(browser, tmp_path / child / name.partition("/")[0])
        wait_for_people(browser, expected := expected | {shown: MURMUR if murmur else NONE})
        click(browser, "#next")
    assert browser.execute_script(ASKS_BEFORE_LEAVING)


def test_saved_takes_keep_their_people_and_the_user_corrects_whose_a_recording_is(url, browser, tmp_path):
    def rename(name, confirming=False):
        click(browser, ".person:last-child .rename")
        browser.switch_to.alert.send_keys(name)
        browser.switch_to.alert.accept()
        if confirming:
            browser.switch_to.alert.accept()

    sign_in(browser, url, tmp_path)
    takes = ["Person 1 Microphone 1.wav", "Person 2 Microphone 2.wav", "Person 2 Microphone 3.wav"]
    drop(
        browser,
        *(write_heart(tmp_path / name, seed, murmur=None if seed else "systolic") for seed, name in enumerate(takes)),
    )
    wait_for_people(browser, {"Person 1": MURMUR, "Person 2": NONE})
    rename("Bob")
    wait_for_people(browser, {"Person 1": MURMUR, "Bob": NONE})
    field = browser.find_elements("css selector", "#people input")[-1]
    field.send_keys(Keys.CONTROL, "a", Keys.NULL, "Cy", Keys.ENTER)
    wait_for_people(browser, {"Person 1": MURMUR, "Bob": NONE, "Cy": NONE})
    rename("Bob", confirming=True)
    wait_for_people(browser, {"Person 1": MURMUR, "Bob": NONE})
    click(browser, "#next")
    click(browser, ".person:last-child .go-back")
    drop(browser, write_heart(tmp_path / "late.wav", 9))
    until(lambda: texts(browser, ".whose") == ["Person 1", "Bob", "Bob", "Bob"], seconds=60)


def test_a_card_gives_one_reading_and_one_pitch(url, browser, corpora, tmp_path):
    files = sorted((corpora / "folders/circor-sample").rglob("*.wav"))
    murmurs, abnormal = pcgflow.measure(files), pcgflow.Classifier.load("abnormal").predict(files)
    borderline = murmurs["path"][murmurs["murmur_timing"].notna() & (abnormal["label"] == "normal")].iloc[0]
    faint = murmurs["path"][murmurs["murmur_pitch"].notna() & murmurs["murmur_pitch_hz"].isna()].iloc[0]
    sign_in(browser, url, tmp_path)
    choose_task(browser, "abnormal")
    drop(browser, borderline)
    wait_for(browser, ".says", "A murmur was heard, though it scores under the threshold")
    assert texts(browser, ".verdict") == texts(browser, ".says") and texts(browser, ".normal") == []
    click(browser, "#clear")
    choose_task(browser, "murmur")
    drop(browser, faint)
    wait_for(browser, ".beat + .murmur", "pitch")
    (card,) = texts(browser, "article")
    assert (card.count("pitch"), "faint" in card) == (1, False)


def test_results_outlive_a_server_that_stops_stalls_and_changes_its_token(browser, tmp_path):
    files = [write_heart(tmp_path / f"{name}.wav", seed, 8) for seed, name in enumerate(("1_AV", "1_MV", "2_AV"))]
    port = free_port()
    with serving(tmp_path, "--port", port, PCGFLOW_TOKEN=TOKEN) as url:
        sign_in(browser, url, tmp_path)
        drop(browser, files[0])
        wait_for_people(browser, {"1": NONE})
    files[0].rename(tmp_path / "renamed.wav")
    choose_task(browser, "abnormal")
    wait_for(browser, "#status", "The server cannot be reached")
    assert texts(browser, ".says") == texts(browser, ".verdict") == [NONE]
    drop(browser, *files[1:])
    until(lambda: len(texts(browser, "article")) == 3, seconds=60)
    click(browser, "article:last-child .remove")
    wait_for(browser, "#retry", "Try again")

    with serving(tmp_path, "--port", port, PCGFLOW_TOKEN="another"):
        click(browser, "#retry")
        wait_for(browser, "#status", "That token is wrong")
        browser.find_element("id", "token").clear()
        browser.find_element("id", "token").send_keys("another", Keys.ENTER)
        wait_for_people(browser, {"1": "It sounds normal"})
        assert texts(browser, ".verdict") == ["It sounds normal"] * 2

    with stalling(port):
        choose_task(browser, "murmur")
        wait_for(browser, "#status", "Listening to 1 of 2")
        click(browser, "#clear")
        assert texts(browser, "article") == texts(browser, ".person") == []


def test_microphone_takes_behind_nginx_with_tls_are_small_unfiltered_and_never_lost(url, tmp_path):
    def record(seconds):
        browser.find_element("id", "record").send_keys(Keys.ENTER)
        until(lambda: texts(browser, "#elapsed")[0].startswith(tuple(f"Recording: {n} s" for n in range(seconds, 60))))

    heart = soxr.resample(simulate(30, Heart(rate_bpm=80, murmur="systolic"))[0], 2000, 48_000)
    soundfile.write(tmp_path / "heart.wav", heart / abs(heart).max() / 2, 48_000)
    fake = ["use-fake-ui-for-media-stream", "use-fake-device-for-media-stream", "ignore-certificate-errors"]
    with chromium(*fake, f"use-file-for-fake-audio-capture={tmp_path / 'heart.wav'}") as browser, ExitStack() as proxy:
        sign_in(browser, proxy.enter_context(nginx(tmp_path, url)), tmp_path)
        browser.execute_script(WATCH_MICROPHONE)
        record(7)  # At the microphone's own rate, that is over nginx's limit.
        wait_for(browser, "#heartbeat", "Heartbeat found")
        click(browser, "#next")  # The take stays with the person whom it began with.
        ActionChains(browser).double_click(browser.find_element("id", "record")).perform()
        wait_for_people(browser, {"Person 1": MURMUR})
        settings, state = browser.execute_script("return [settings, track.readyState]")
        assert [settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl")] == [False] * 3
        assert (state, texts(browser, "#record")) == ("ended", ["Record"])
        drop(browser, tmp_path / "heart.wav")
        wait_for(browser, ".note", "larger than the server or its proxy takes")

        assert browser.execute_script(ASKS_BEFORE_LEAVING)
        click(browser, "#clear")
        browser.switch_to.alert.dismiss()
        click(browser, ".save")
        saved = tmp_path / "Person 1 Microphone 1.wav"
        until(saved.exists, seconds=60)
        assert pcgflow.predict(saved, task="murmur").heart_rate_bpm == pytest.approx(80, abs=10)

        proxy.close()
        click(browser, "#next")
        record(2)
        wait_for(browser, "#heartbeat", "The server cannot be reached. The take is kept.")
        press(browser, Keys.ENTER)
        wait_for_people(
            browser, {"Person 1": MURMUR, "Person 2": "It could not be judged", "Person 3": "Not judged yet"}
        )

        browser.execute_script("AudioContext.prototype.resume = () => new Promise(() => {})")  # As Firefox may.
        until(
            lambda: click(browser, "#record") or "does not start its audio" in texts(browser, "#status")[0], seconds=60
        )
