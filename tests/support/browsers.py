import os
import shutil

from selenium import webdriver

from support.needs import need_programs

FLAGS = (
    "headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync",
    "disable-component-update", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "window-size=1400,900",
)  # fmt: skip


def chromium(*flags):
    """A browser that reaches 127.0.0.1 only. Use it as a context."""
    need_programs("chromium", "chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (*FLAGS, *flags):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
