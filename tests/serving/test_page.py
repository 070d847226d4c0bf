"""The page, in Chromium."""

import csv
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
    assert list(first) == [*vars(expected), "patient", "patient_label", "patient_probability"]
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
    wait_for(browser, "#status", "hold no audio: clinic/49_AV.hea")
    drop(browser, folder)
    wait_for(browser, "#status", "Already in the list")
    wait_for_people(browser, {"25": NONE, "49": MURMUR})
    assert "against a threshold of" in texts(browser, ".why")[1]
    assert "It is clearest in clinic/49_MV.wav" in texts(browser, ".why")[1]
    people = downloaded(browser, "#people-csv", tmp_path / "pcgflow-people.csv")
    assert [(row["patient"], float(row["probability"])) for row in people] == list(
        zip(expected["patient"], expected["probability"], strict=True)
    )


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
        assert not browser.execute_script(ASKS_BEFORE_LEAVING)

        proxy.close()
        click(browser, "#next")
        record(2)
        wait_for(browser, "#heartbeat", "The server cannot be reached. The take is kept.")
        press(browser, Keys.ENTER)
        wait_for_people(browser, {"Person 1": MURMUR, "Person 2": "Not judged yet"})

        browser.execute_script("AudioContext.prototype.resume = () => new Promise(() => {})")  # As Firefox may.
        until(
            lambda: click(browser, "#record") or "does not start its audio" in texts(browser, "#status")[0], seconds=60
        )
