"""From a probability and a screening to the verdict. Every caller decides here, for one recording or a table."""

from typing import Any

import numpy as np

_POSITIVE_MARGIN, _NORMAL_MARGIN = 3.0, 1.2
_ALL_COVERED = 0.9
_PLAINLY_NORMAL = 0.55
"""Of the threshold's odds. A network that cannot hear the pauses answers near its threshold, and not as low as this."""


def needed_odds_ratio(masking: Any) -> Any:
    """Return how many times the threshold's odds it takes to be called positive under so much masking.

    Only a band that is mostly covered makes a healthy heart look positive, so this rises late.
    """
    return 1.0 + _POSITIVE_MARGIN * masking * masking * masking


def is_masked(probability: Any, threshold: Any, masking: Any) -> Any:
    """Return whether noise could have decided the verdict. It takes numbers, arrays or the values of a graph.

    The more `masking` there is, the further a probability must lie from the threshold, but a plainly low one is
    far enough. Only where the band is all but covered is none low enough for `normal`. A clear murmur still counts.
    """
    odds, threshold_odds = probability * (1.0 - threshold), threshold * (1.0 - probability)
    is_near = (odds >= threshold_odds * (1.0 - _NORMAL_MARGIN * masking)) & (odds >= threshold_odds * _PLAINLY_NORMAL)
    return (is_near | (masking >= _ALL_COVERED)) & (odds < threshold_odds * needed_odds_ratio(masking))


def verdict(probability: Any, threshold: Any, is_refused: Any, masking: Any) -> tuple[Any, Any]:
    """Return whether a recording is positive, and whether it is `unsure`. It takes numbers or columns."""
    is_unsure = is_refused | is_masked(probability, threshold, masking)
    return np.logical_not(is_unsure) & (probability >= threshold), is_unsure
