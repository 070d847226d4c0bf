"""Random numbers, one for each example of a batch."""

import math

import torch
from torch import Tensor

Range = tuple[float, float]
"""The lowest and the highest value of a uniform draw."""


def power_ratio(level_db: Tensor) -> Tensor:
    """Return the factor on a power that a level in decibels stands for."""
    return (level_db * (math.log(10) / 10)).exp()


class Draws:
    """Draws from torch's generator, shaped (examples, 1, 1) so that they broadcast over frames and bands."""

    def __init__(self, batch: Tensor) -> None:
        self._examples = len(batch)
        self._device = batch.device

    def uniform(self, low: float, high: float, count: int = 1) -> Tensor:
        """Return `count` numbers for each example, along the last axis."""
        return low + (high - low) * torch.rand(self._examples, 1, count, device=self._device)

    def chance(self, share: float) -> Tensor:
        """Return a mask that is true for about this share of the examples."""
        return self.uniform(0, 1) < share

    def gain(self, low_db: float, high_db: float) -> Tensor:
        """Return a factor on a power, uniform in decibels."""
        return power_ratio(self.uniform(low_db, high_db))
