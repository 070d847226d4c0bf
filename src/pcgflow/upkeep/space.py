"""Checking that a run has room on the disk, before it starts."""

import shutil

from pcgflow.common.files import bytes_in
from pcgflow.common.text import size
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

_AUDIO_BYTES = {"physionet2016": 290e6, "pascal": 100e6, "michigan": 15e6, "circor": 570e6}
_COPIES = 2
"""One in the workspace, and one in DVC's cache."""


def lack_of_space(workspace: Workspace, params: Params) -> str | None:
    """Return why a run cannot start, if it cannot.

    The estimate is low, so that no run is refused that would fit: the missing corpora, and the models once more.
    """
    missing = sum(_AUDIO_BYTES.get(corpus, 0) for corpus in params.corpora.use if not workspace.raw(corpus).exists())
    needed = _COPIES * missing + bytes_in(workspace.root / "data/models") + params.retention.min_free_gb * 1e9
    free = shutil.disk_usage(workspace.root).free
    if free >= needed:
        return None
    return (
        f"The disk has {size(free)} of space left, and a run needs {size(needed)} with retention.min_free_gb; "
        "free some, as `pcgflow clean` does."
    )
