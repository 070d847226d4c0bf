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
        return dict(zip(texts(browser, ".who"), texts(browser, ".says"), strict=True))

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
