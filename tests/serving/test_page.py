"""The page, in Chromium."""

import csv

import pytest
import soundfile
import soxr
from selenium.webdriver import ActionChains, Keys

import pcgflow
from pcgflow.corpora.simulated.hearts import Heart, simulate
from support.browsers import chromium
from support.servers import serving
from support.sounds import write_heart
from support.workspaces import until

pytestmark = pytest.mark.slow
NAME = '=1+<img src=x onerror="alert(1)">,é.wav'
DROP = """
const files = new DataTransfer();
files.items.add(new File([new Uint8Array(arguments[0])], arguments[1]));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer: files, bubbles: true, cancelable: true }));
"""
COUNT_COLOUR = """
const canvas = document.querySelector("canvas");
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
return data.filter((_, i) => i % 4 == 0 && arguments[0].every((value, k) => data[i + k] == value)).length;
"""
PLAYED_AND_CURSOR = """
const { currentTime, duration } = document.querySelector("audio"), cursor = document.querySelector(".cursor");
return currentTime > 1 && [currentTime / duration, cursor.offsetLeft / cursor.parentNode.offsetWidth];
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


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), PCGFLOW_TOKEN="sesame") as address:
        yield address


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((found) => found.innerText)"
    return browser.execute_script(script, selector)


def wait_for(browser, selector, words):
    until(lambda: any(words in text for text in texts(browser, selector)), seconds=120)


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def sign_in(browser, url):
    browser.get(url)
    wait_for(browser, "#status", "Sign in first")
    press(browser, Keys.TAB, "sesame", Keys.ENTER)
    wait_for(browser, "#task", "murmur")


def test_files_give_cards_a_table_a_verdict_for_the_person_and_a_csv(url, browser, tmp_path):
    ill, healthy = write_heart(tmp_path / NAME, 1, 12, murmur="systolic"), write_heart(tmp_path / "b.wav", 2, 8)
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    sign_in(browser, url)
    browser.find_element("id", "files").send_keys(f"{ill}\n{healthy}")
    wait_for(browser, "#person", "it sounds abnormal")
    browser.execute_script(DROP, list(b"no sound"), "notes.txt")
    browser.find_element("id", "task").send_keys(Keys.ARROW_DOWN)
    wait_for(browser, "#person", "a murmur was heard")

    assert texts(browser, ".verdict") == ["A murmur was heard", "No murmur was heard", "It could not be judged"]
    assert texts(browser, ".name") == texts(browser, "td:first-child") == [NAME, "b.wav", "notes.txt"]
    assert texts(browser, "#person-note") == [f"It is clearest in {NAME}. 1 of 3 recordings could not be judged."]
    assert texts(browser, "dd")[1:3] == ["72 bpm", "in systole"]
    assert texts(browser, "img") == []
    assert "not a medical device" in texts(browser, "header")[0]
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert all(browser.execute_script(COUNT_COLOUR, colour) > 1000 for colour in ([230, 159, 0], [86, 180, 233]))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(address.startswith(url) for address in loaded)

    browser.find_element("tag name", "audio").send_keys(Keys.SPACE)
    played, cursor = until(lambda: browser.execute_script(PLAYED_AND_CURSOR), seconds=120)
    assert 0 < cursor == pytest.approx(played, abs=0.08)

    browser.find_element("id", "csv").send_keys(Keys.ENTER)
    until((tmp_path / "pcgflow.csv").exists, seconds=120)
    first, _, last = csv.DictReader((tmp_path / "pcgflow.csv").read_text("utf-8-sig").splitlines())
    expected = pcgflow.predict(ill, task="murmur")
    assert list(first) == list(vars(expected))
    assert (first["path"], float(first["probability"])) == (f"'{NAME}", expected.probability)
    assert "not an audio file" in last["error"]
    press(browser, Keys.TAB, Keys.ENTER)
    until(lambda: texts(browser, "article") == [], seconds=120)


def test_the_microphone_is_recorded_unfiltered_by_keyboard(url, tmp_path):
    heart = soxr.resample(simulate(30, Heart(rate_bpm=80, murmur="systolic"))[0], 2000, 48_000)
    soundfile.write(tmp_path / "heart.wav", heart / abs(heart).max() / 2, 48_000)
    fake = ["use-fake-ui-for-media-stream", "use-fake-device-for-media-stream"]
    with chromium(*fake, f"use-file-for-fake-audio-capture={tmp_path / 'heart.wav'}") as browser:
        sign_in(browser, url)
        browser.execute_script(WATCH_MICROPHONE)
        browser.execute_script("document.getElementById('files').focus()")
        press(browser, Keys.TAB, Keys.ENTER)
        until(lambda: texts(browser, "#status")[0].startswith(tuple(f"Recording: {n} s" for n in range(6, 60))))
        press(browser, Keys.ENTER)
        wait_for(browser, ".name", "Microphone 1")
        settings, state = browser.execute_script("return [settings, track.readyState]")
        assert [settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl")] == [False] * 3
        assert state == "ended"
        assert texts(browser, ".verdict") == ["It sounds abnormal"]
        assert int(texts(browser, "dd")[1].split()[0]) == pytest.approx(80, abs=10)
