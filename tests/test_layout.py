"""The shape of the source tree. import-linter checks the order of its imports."""

import tomllib

from support.workspaces import CHECKOUT, source_packages


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == set(source_packages())
