"""Noise that keeps no time with the heart. Each transform returns the power to add."""

from dataclasses import dataclass

from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws, Range
from pcgflow.models.training.augmentation.grid import MelGrid

_MAX_EXPONENT = 30


@dataclass(frozen=True)
class Bursts:
    """The envelope of band noise that rises and falls at random times: a swell if it is wide, a knock if narrow."""

    width_s: Range
    share: float = 0.3
    count: int = 2
    centre_log2_hz: Range = (5.5, 9.5)
    width_octaves: Range = (0.4, 1.5)
    level_db: Range = (3, 24)
    """Over the typical power."""

    def __call__(self, typical_power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(typical_power)
        from_peak_s = (grid.frame_index - draw.uniform(0, grid.frames, self.count)) / grid.frame_hz
        exponent = (from_peak_s / draw.uniform(*self.width_s, self.count)) ** 2
        envelope = (-exponent.clamp(max=_MAX_EXPONENT)).exp().sum(2, keepdim=True)
        spectrum = typical_power * grid.bump(draw.uniform(*self.centre_log2_hz), draw.uniform(*self.width_octaves))
        level = draw.chance(self.share) * draw.gain(*self.level_db)
        return envelope * (spectrum * level)


SWELLS = Bursts(width_s=(0.15, 0.6))
KNOCKS = Bursts(width_s=(0.02, 0.1))


@dataclass(frozen=True)
class BackgroundNoise:
    """Steady noise with the example's own spectrum, and bursts."""

    steady_share: float = 0.3
    steady_level_db: Range = (-12, 2)
    """Over the typical power."""
    bursts: tuple[Bursts, ...] = (SWELLS, KNOCKS)

    def __call__(self, typical_power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(typical_power)
        envelope = typical_power * draw.chance(self.steady_share) * draw.gain(*self.steady_level_db)
        for bursts in self.bursts:
            envelope = envelope + bursts(typical_power, grid)
        return envelope * grid.white_noise(draw)


@dataclass(frozen=True)
class Hiss:
    """Faint white noise."""

    share: float = 0.4
    level_db: Range = (-50, -22)
    """Over the power of a normalised example."""

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        return grid.white_noise(draw) * draw.chance(self.share) * draw.gain(*self.level_db)
