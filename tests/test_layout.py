"""The shape of the source tree. import-linter checks the order of its imports."""

import tomllib

from support.workspaces import CHECKOUT, source_packages

MOST_FILES = 12


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == set(source_packages())


def test_no_folder_holds_more_than_a_dozen_source_files():
    counts = {name: len(list(folder.glob("*.py"))) - 1 for name, folder in source_packages().items()}
    assert {name: count for name, count in counts.items() if count > MOST_FILES} == {}
