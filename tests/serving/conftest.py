"""One server and one Chromium for each file of the page's tests, and a new tab for each test."""

import pytest

from support.browsers import chromium
from support.pages import TOKEN, sign_in
from support.servers import serving


@pytest.fixture(scope="module")
def server_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="module")
def page_url(server_folder):
    with serving(server_folder, PCGFLOW_TOKEN=TOKEN) as address:
        yield address


@pytest.fixture(scope="module")
def shared_browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def browser(shared_browser):
    first_tab = shared_browser.current_window_handle
    shared_browser.switch_to.new_window("tab")
    yield shared_browser
    shared_browser.close()
    shared_browser.switch_to.window(first_tab)


@pytest.fixture
def page(browser, page_url, tmp_path):
    """Signed in, listening for murmurs, and downloading to `tmp_path`."""
    sign_in(browser, page_url, tmp_path)
    return browser
