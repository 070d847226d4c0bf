"""Loading a segmenter of either method."""

import json
from functools import cache
from pathlib import Path
from typing import cast

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.features.segmentation import network
from pcgflow.features.segmentation.segmenter import Segmenter


def load_segmenter(path: Path) -> Segmenter:
    """Read a segmenter that `save` wrote."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        check_format(stored.get("format"), network.FORMAT, f"The segmenter {path}")
        if stored.get("method") == "network":
            return network.NetworkSegmenter.of(stored)
        from pcgflow.features.segmentation.springer import SpringerSegmenter  # It needs SciPy and PyWavelets.

        return SpringerSegmenter.of(stored)
    except (OSError, ValueError, KeyError, AttributeError, TypeError):
        raise PcgflowError(f"{path} is not a segmenter; `dvc repro segment` writes data/segmenter.json.") from None


@cache
def shipped_segmenter(method: str) -> Segmenter:
    """Return the segmenter of a method that comes with the package."""
    files = {"network": network.SHIPPED, "springer": network.SHIPPED.with_name("springer.json")}
    if method not in files:
        raise PcgflowError(f"There is no method {method}; choose {' or '.join(files)}.")
    return load_segmenter(files[method])


def shipped_network() -> network.NetworkSegmenter:
    """Return the learnt segmenter that comes with the package."""
    return cast(network.NetworkSegmenter, shipped_segmenter("network"))
