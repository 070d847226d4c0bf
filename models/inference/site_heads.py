"""A linear head for each chest site, whose logit is added to the network's. Importing this needs no torch."""

from collections.abc import Mapping

import numpy as np

from pcgflow.models.inference.combining import Calibration

SiteHeads = Mapping[str, np.ndarray]
"""By chest site, a weight for each of the network's `features`, and last a bias."""


def site_logits(
    logits: np.ndarray, features: np.ndarray, sites: np.ndarray | str, heads: SiteHeads, fallback: Calibration | None
) -> np.ndarray:
    """Return each row's logit with that of its site's head, or for a site without one through the `fallback` line."""
    slope, offset = fallback or (1, 0)
    result = slope * logits.astype(float) + offset
    for site, head in heads.items():
        is_there = np.broadcast_to(sites == site, len(features))
        result[is_there] = logits[is_there] + features[is_there] @ head[:-1] + head[-1]
    return result
