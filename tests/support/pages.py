"""Working the server's page as its users do."""

import csv

from selenium.webdriver import ActionChains, Keys

import pcgflow
from pcgflow.models.inference.notes import verdict_sentence
from support.workspaces import until

TOKEN = "sésame 1"
_VERDICTS = """
return [...document.querySelectorAll(".person")].map(
  (person) => [".who", ".says"].map((part) => person.querySelector(part).innerText));
"""
_FILES = """
return [...document.querySelectorAll("#people section")].map((person) => [
  person.querySelector(".who").textContent,
  [...person.querySelectorAll("td:first-child")].map((cell) => cell.innerText),
]);
"""


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((found) => found.innerText)"
    return browser.execute_script(script, selector)


def wait_for(browser, selector, words):
    try:
        until(lambda: any(words in text for text in texts(browser, selector)), seconds=60)
    except AssertionError:
        raise AssertionError(f"no {words!r} in {selector}: {texts(browser, 'main')}") from None


def _wait_until_shown(browser, script, expected):
    def is_shown():
        return dict(browser.execute_script(script)) == expected and "…" not in texts(browser, "#status")[0]

    try:
        until(is_shown, seconds=120)
    except AssertionError:
        raise AssertionError((browser.execute_script(script), expected, texts(browser, "#status"))) from None


def wait_for_people(browser, expected):
    """Returns once the page has nothing left to ask, and these are its verdicts."""
    _wait_until_shown(browser, _VERDICTS, expected)


def wait_for_files(browser, expected):
    """Returns once each person has these recordings. Those under "" are nobody's."""
    _wait_until_shown(browser, _FILES, expected)


def verdict_of(*files, task="murmur"):
    """What the page must say of the person whose files these are, whatever weights ship."""
    return verdict_sentence(task, pcgflow.predict_patient(list(files), task=task).label)


def downloaded(browser, button, file):
    click(browser, button)
    until(file.exists, seconds=60)
    rows = list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))
    file.unlink()
    return rows


def accept(browser, text=None):
    """Answers the page's question, and returns it."""
    question = browser.switch_to.alert
    asked = question.text
    if text:
        question.send_keys(text)
    question.accept()
    return asked


def clear(browser):
    click(browser, "#clear")
    accept(browser)
    until(lambda: texts(browser, "article, #people section") == [], seconds=60)


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def click(browser, selector):
    browser.find_element("css selector", selector).click()


def drop(browser, *paths):
    """Files or folders, through the browser's own drag and drop."""
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        browser.execute_cdp_cmd("Input.dispatchDragEvent", {"type": step, "x": 50, "y": 50, "data": data})


def choose_task(browser, task):
    click(browser, f"#task option[value={task}]")


def sign_in(browser, url, downloads):
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
    browser.get(url)
    give_token(browser)
    choose_task(browser, "murmur")


def give_token(browser):
    wait_for(browser, "#status", "Sign in first")
    browser.find_element("id", "token").send_keys(TOKEN, Keys.ENTER)
    wait_for(browser, "#task", "murmur")


def cut_off_cells(browser, media, width):
    """The text of each cell that does not fit a screen or a sheet of this many pixels."""
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    return browser.execute_script("""
        return [...document.querySelectorAll("th, td, audio")]
          .filter((cell) => cell.getBoundingClientRect().right > document.documentElement.clientWidth)
          .map((cell) => cell.innerText)""")
