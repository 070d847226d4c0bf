"""What a test needs beside the Python packages. Without it the test skips, except in CI, which installs everything."""

import os
import shutil

import pytest


def missing(why):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def need_programs(*names, path=None):
    if absent := [name for name in names if not shutil.which(name, path=path)]:
        missing(f"not installed: {', '.join(absent)}")
