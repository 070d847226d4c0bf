"""A Python that sees some installed packages and what they require, and nothing else."""

import importlib.metadata
import sys
from types import SimpleNamespace

from packaging.requirements import Requirement

from support.workspaces import call


def _with_their_needs(requirements):
    found, waiting = {}, [Requirement(text) for text in requirements]
    while waiting:
        distribution = importlib.metadata.distribution(waiting.pop().name)
        if distribution.name not in found:
            found[distribution.name] = distribution
            needs = map(Requirement, distribution.requires or [])
            waiting += [need for need in needs if need.marker is None or need.marker.evaluate({"extra": ""})]
    return found.values()


def environment_of(requirements, folder):
    """Returns its `python`, and the `size` of the packages in bytes, without compiled Python."""
    call(folder.parent, sys.executable, "-m", "venv", "--without-pip", folder)
    (site,) = folder.glob("lib/python*/site-packages")
    size = 0
    for distribution in _with_their_needs(requirements):
        size += sum(file.size or 0 for file in distribution.files)
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(distribution.locate_file(top))
    return SimpleNamespace(python=folder / "bin/python", size=size)
