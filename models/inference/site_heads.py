"""A linear head for each chest site, whose logit is added to the network's. Importing this needs no torch."""

from collections.abc import Mapping

import numpy as np

SiteHeads = Mapping[str, np.ndarray]
"""By chest site, a weight for each of the network's `features`, and last a bias."""


def site_logits(heads: SiteHeads, features: np.ndarray, sites: np.ndarray | str) -> np.ndarray:
    """Return what each row's site adds to its logit. A site without a head adds nothing."""
    added = np.zeros(len(features))
    for site, head in heads.items():
        is_there = np.broadcast_to(sites == site, len(features))
        added[is_there] = features[is_there] @ head[:-1] + head[-1]
    return added
