"""Working the server's page as its users do."""

from selenium.webdriver import ActionChains, Keys

from support.workspaces import until

TOKEN = "sésame 1"


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((found) => found.innerText)"
    return browser.execute_script(script, selector)


def wait_for(browser, selector, words):
    try:
        until(lambda: any(words in text for text in texts(browser, selector)), seconds=60)
    except AssertionError:
        raise AssertionError(f"no {words!r} in {selector}: {texts(browser, 'main')}") from None


def wait_for_people(browser, expected):
    """Returns once the page has nothing left to ask, and these are its verdicts."""

    def people():
        shown = texts(browser, ".who, .says")
        return dict(zip(shown[::2], shown[1::2], strict=True))

    try:
        until(lambda: people() == expected and "Listening" not in texts(browser, "#status")[0], seconds=60)
    except AssertionError:
        raise AssertionError(texts(browser, "main")) from None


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
    wait_for(browser, "#status", "Sign in first")
    press(browser, Keys.TAB, TOKEN, Keys.ENTER)
    wait_for(browser, "#task", "murmur")
    choose_task(browser, "murmur")


def cut_off_cells(browser, media, width):
    """The text of each cell that does not fit a screen or a sheet of this many pixels."""
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    return browser.execute_script("""
        return [...document.querySelectorAll("th, td, audio")]
          .filter((cell) => cell.getBoundingClientRect().right > document.documentElement.clientWidth)
          .map((cell) => cell.innerText)""")
