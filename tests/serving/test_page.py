"""The page, in Chromium: its cards, its microphone, and what it keeps."""

from contextlib import ExitStack

import pytest
import soundfile
import soxr
from selenium.webdriver import ActionChains, Keys

import pcgflow
from pcgflow.common.ports import free_port
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.models.inference.notes import verdict_sentence
from support.browsers import chromium
from support.pages import (
    TOKEN,
    accept,
    choose_task,
    clear,
    click,
    downloaded,
    drop,
    give_token,
    press,
    sign_in,
    texts,
    verdict_of,
    wait_for,
    wait_for_files,
    wait_for_people,
)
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
UNREADABLE = """
const cut = [...document.querySelectorAll("td, td input, h2, button, .button, select, canvas:not(.plot *)")].filter(
  (part) => part.scrollWidth > part.clientWidth + 1 || part.getBoundingClientRect().right > innerWidth);
const broken = [...document.querySelectorAll("[data-tone]")].flatMap(({ firstChild: text }) =>
  [...text.data.matchAll(/\\S+/g)].filter(({ 0: word, index }) => {
    const range = new Range();
    range.setStart(text, index);
    range.setEnd(text, index + word.length);
    return range.getClientRects().length > 1;
  }).map(([word]) => word));
return [...cut.map((part) => part.outerHTML), ...broken];
"""
KEPT_VALUES = """
const opening = indexedDB.open("pcgflow");
opening.onsuccess = () => {
  const keys = opening.result.transaction("values").objectStore("values").getAllKeys();
  keys.onsuccess = () => arguments[0](keys.result.filter(([tab]) => tab == sessionStorage.tab).map(([, name]) => name));
};
"""
FIRST_ANSWER_OF_AN_OLDER_MODEL = """
const json = Response.prototype.json;
Response.prototype.json = async function () {
  const answer = await json.call(this);
  if (!answer.assessment) return answer;
  answer.assessment.model = answer.row.model = "older";
  Response.prototype.json = json;
  return answer;
};
"""
COUNT_STATUSES = """
window.statuses = [];
new MutationObserver(() => statuses.push(document.getElementById("status").textContent))
  .observe(document.getElementById("status"), { childList: true });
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
# The page passes over a press just after a take, and on a busy machine the audio may not start at the first.
RECORDED_SECONDS = """
if (document.getElementById("live").hidden) document.getElementById("record").click();
return Number(document.getElementById("elapsed").textContent.match(/\\d+/)?.[0] ?? 0);
"""
ASKS_BEFORE_LEAVING = "return !dispatchEvent(new Event('beforeunload', { cancelable: true }))"


def test_on_a_phone_files_give_cards_with_measurements_and_a_csv(page_url, browser, tmp_path):
    ill, healthy = write_heart(tmp_path / NAME, 1, 12, murmur="systolic"), write_heart(tmp_path / "b_AV.wav", 2, 8)
    (tmp_path / "b_MV.wav").write_text("no sound")
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    sign_in(browser, page_url, tmp_path)
    browser.find_element("id", "files").send_keys(f"{ill}\n{healthy}\n{tmp_path / 'b_MV.wav'}")
    wait_for_people(browser, {NAME.removesuffix("_AV.wav"): MURMUR, "b": NONE})

    assert texts(browser, ".verdict") == [MURMUR, NONE, "It could not be judged"]
    assert texts(browser, ".name") == texts(browser, "td:first-child") == [NAME, "b_AV.wav", "b_MV.wav"]
    facts = dict(zip(*(texts(browser, f"article:first-child {tag}") for tag in ("dt", "dd")), strict=True))
    assert (facts["Heart rate"], facts["Timing"], facts["Rhythm"][:7]) == ("72 bpm", "in systole", "regular")
    assert facts["Murmur"].startswith(pcgflow.measure(ill).murmur_timing)
    assert texts(browser, "img") == []
    assert "not a medical device" in texts(browser, "header")[0]
    for canvas in (".plot canvas", ".beat canvas"):
        assert all(browser.execute_script(COUNT_COLOUR, canvas, rgb) > 100 for rgb in ([230, 159, 0], [86, 180, 233]))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(address.startswith(page_url) for address in loaded)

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


@pytest.mark.parametrize("width", [320, 390, 1280])
def test_verdicts_and_names_are_whole_at_any_width_and_a_folder_can_be_chosen(page, tmp_path, width):
    size = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    name = "Johanna Lindqvist"
    file = write_heart(tmp_path / f"ward of the left wing/{name}_AV.wav", 1, 8, murmur="systolic")
    choose_task(page, "abnormal")
    assert page.find_element("css selector", "[for=folder]").is_displayed()
    page.find_element("id", "folder").send_keys(str(file.parent))
    wait_for_people(page, {name: verdict_of(file, task="abnormal")})
    assert page.execute_script(UNREADABLE) == []
    assert page.execute_script("return document.documentElement.scrollWidth") <= width


def test_a_healthy_child_of_circor_gets_one_answer_as_in_the_csv(page, corpora, tmp_path):
    files = sorted((corpora / "folders/circor-sample").rglob("68698_*.wav"))
    drop(page, *files)
    for task in ("murmur", "abnormal"):
        choose_task(page, task)
        wait_for_people(page, {"68698": verdict_of(*files, task=task)})
        (person,) = downloaded(page, "#people-csv", tmp_path / "pcgflow-people.csv")
        rows = downloaded(page, "#csv", tmp_path / "pcgflow.csv")
        assert texts(page, ".says, .verdict") == [verdict_sentence(task, row["label"]) for row in (person, *rows)]
        for row, card in zip(rows, texts(page, "article"), strict=True):
            assert row["label"] == task or "Murmur" not in card
            assert card.count("pitch") <= 1


def test_a_drop_shows_progress_at_once_and_its_side_files_in_one_line(page, corpora):
    page.execute_script(COUNT_STATUSES)
    drop(page, corpora / "folders/circor-sample")
    wait_for(page, "#status", "of 67…")
    assert next(filter(None, page.execute_script("return statuses"))).startswith("Reading the files")
    (line,) = texts(page, "#others")
    assert sorted(line.strip().partition(": ")[2].split(", ")) == ["1 .csv", "20 .txt", "67 .hea", "67 .tsv"]


def test_results_outlive_a_reload_and_clear_asks_first(page, tmp_path):
    files = [write_heart(tmp_path / f"clinic/1_{site}.wav", seed, 6) for seed, site in enumerate(("AV", "MV"))]
    (tmp_path / "clinic/notes.pdf").write_text("-")
    assert not page.execute_script(ASKS_BEFORE_LEAVING)
    drop(page, tmp_path / "clinic")
    wait_for_people(page, {"1": verdict_of(*files)})
    click(page, "#clear")
    page.switch_to.alert.dismiss()
    assert page.execute_script(ASKS_BEFORE_LEAVING)
    shown = texts(page, "#people, #others, article")
    assert {"blob 2", "answer 2"} <= set(page.execute_async_script(KEPT_VALUES))

    page.refresh()
    wait_for(page, "#status", "Sign in first")
    assert texts(page, "#people, #others, article") == shown
    assert page.execute_script(COUNT_COLOUR, ".plot canvas", [230, 159, 0]) > 100
    give_token(page)
    choose_task(page, "abnormal")
    wait_for_people(page, {"1": verdict_of(*files, task="abnormal")})

    clear(page)
    until(lambda: page.execute_async_script(KEPT_VALUES) == ["state", "time"], seconds=60)
    page.refresh()
    give_token(page)
    assert texts(page, "article, .person") == []


def test_a_person_is_judged_by_one_model_when_the_server_changes_it_meanwhile(page, tmp_path):
    files = [write_heart(tmp_path / f"1_{site}.wav", seed) for seed, site in enumerate(("AV", "MV"))]
    page.execute_script(FIRST_ANSWER_OF_AN_OLDER_MODEL)
    drop(page, *files)
    wait_for_people(page, {"1": verdict_of(*files)})
    assert texts(page, ".model") == [f"Model: {pcgflow.Classifier.load('murmur').name}"] * 2


def test_results_outlive_a_server_that_stops_stalls_and_changes_its_token(browser, tmp_path):
    files = [write_heart(tmp_path / f"{name}.wav", seed, 8) for seed, name in enumerate(("1_AV", "1_MV", "2_AV"))]
    port = free_port()
    with serving(tmp_path, "--port", port, PCGFLOW_TOKEN=TOKEN) as url:
        sign_in(browser, url, tmp_path)
        drop(browser, files[0])
        wait_for_people(browser, {"1": (verdict := verdict_of(files[0]))})
    of_both = verdict_of(*files[:2], task="abnormal")
    files[0].rename(tmp_path / "renamed.wav")
    click(browser, ".rename")
    accept(browser, "Ann")
    wait_for_people(browser, {"Ann": verdict})
    choose_task(browser, "abnormal")
    wait_for(browser, "#status", "The server cannot be reached")
    assert texts(browser, ".says") == texts(browser, ".verdict") == [verdict]
    drop(browser, *files[1:])
    wait_for(browser, "#status", "Files that wait for it: 2")
    wait_for(browser, "#retry", "Try again")

    with serving(tmp_path, "--port", port, PCGFLOW_TOKEN="another"):
        click(browser, "#retry")
        wait_for(browser, "#status", "That token is wrong")
        browser.find_element("id", "token").clear()
        browser.find_element("id", "token").send_keys("another", Keys.ENTER)
        wait_for_people(browser, {"Ann": of_both, "2": verdict_of(files[2], task="abnormal")})
        click(browser, "article:last-child .remove")
        wait_for_people(browser, {"Ann": of_both})

    with stalling(port):
        choose_task(browser, "murmur")
        wait_for(browser, "#status", "Listening to 1 of 2")
        clear(browser)


def test_microphone_takes_behind_nginx_with_tls_are_small_unfiltered_and_never_lost(page_url, tmp_path):
    def record(seconds):
        browser.find_element("id", "record").send_keys(Keys.ENTER)
        until(lambda: browser.execute_script(RECORDED_SECONDS) >= seconds, seconds=90)

    heart = soxr.resample(simulate(30, Heart(rate_bpm=80, murmur="systolic"))[0], 2000, 48_000)
    soundfile.write(tmp_path / "heart.wav", heart / abs(heart).max() / 2, 48_000)
    fake = ["use-fake-ui-for-media-stream", "use-fake-device-for-media-stream", "ignore-certificate-errors"]
    with chromium(*fake, f"use-file-for-fake-audio-capture={tmp_path / 'heart.wav'}") as browser, ExitStack() as proxy:
        sign_in(browser, proxy.enter_context(nginx(tmp_path, page_url)), tmp_path)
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
        assert "saved nowhere" in browser.switch_to.alert.text
        browser.switch_to.alert.dismiss()
        click(browser, ".save")
        (saved,) = until(lambda: list(tmp_path.glob("Person 1 *.wav")), seconds=60)
        assert pcgflow.predict(saved, task="murmur").heart_rate_bpm == pytest.approx(80, abs=10)

        clear(browser)  # As on another day, the next person is "Person 1" again.
        browser.refresh()
        give_token(browser)
        record(1)
        press(browser, Keys.ENTER)
        wait_for_files(browser, {"Person 1": ["Microphone 2"]})
        click(browser, ".save")
        until(lambda: len(list(tmp_path.glob("Person 1 *.wav"))) == 2, seconds=60)
        both = {file.name.rpartition("_Phc")[0]: [file.name] for file in tmp_path.glob("Person 1 *.wav")}
        clear(browser)
        drop(browser, *tmp_path.glob("Person 1 *.wav"))
        wait_for_files(browser, both)
        assert len(both) == 2
        clear(browser)

        proxy.close()
        record(2)
        wait_for(browser, "#heartbeat", "The server cannot be reached. The take is kept.")
        press(browser, Keys.ENTER)
        wait_for_people(browser, {"Person 1": "Not judged yet"})

        browser.execute_script("AudioContext.prototype.resume = () => new Promise(() => {})")  # As Firefox may.
        until(
            lambda: click(browser, "#record") or "does not start its audio" in texts(browser, "#status")[0], seconds=60
        )
