"""From a probability and a screening to the verdict. Every caller decides here, for one recording or a table."""

from typing import Any

import numpy as np

_POSITIVE_MARGIN, _NORMAL_MARGIN = 0.5, 1.5
_PLAINLY_NORMAL = 0.4
"""Of the threshold's odds. A network that cannot hear the pauses answers near its threshold, and not as low as this."""


def needed_odds_ratio(masking: Any) -> Any:
    """Return how many times the threshold's odds it takes to be called positive under so much masking."""
    return 1.0 + _POSITIVE_MARGIN * masking


def is_masked(probability: Any, threshold: Any, masking: Any) -> Any:
    """Return whether noise could have decided the verdict. It takes numbers, arrays or the values of a graph.

    The more `masking` there is, the further a probability must lie from the threshold, but a plainly low one is
    far enough. Only at a masking of one is none low enough for `normal`, while a clear murmur still counts.
    """
    odds, threshold_odds = probability * (1.0 - threshold), threshold * (1.0 - probability)
    is_near = (odds >= threshold_odds * (1.0 - _NORMAL_MARGIN * masking)) & (odds >= threshold_odds * _PLAINLY_NORMAL)
    return (is_near | (masking >= 1.0)) & (odds < threshold_odds * needed_odds_ratio(masking))


def verdict(probability: Any, threshold: Any, is_refused: Any, masking: Any) -> tuple[Any, Any]:
    """Return whether a recording is positive, and whether it is `unsure`. It takes numbers or columns."""
    is_unsure = is_refused | is_masked(probability, threshold, masking)
    return np.logical_not(is_unsure) & (probability >= threshold), is_unsure
