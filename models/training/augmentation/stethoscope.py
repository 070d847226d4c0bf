"""Transforms that imitate another stethoscope, and the way it records. Each returns the changed examples."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws, Range, power_ratio
from pcgflow.models.training.augmentation.grid import MelGrid


@dataclass(frozen=True)
class PitchShift:
    """Stretches or squeezes the axis of the bands, which gives every sound another pitch."""

    max_ratio: float = 1.18
    raised_share: float = 0
    raised_ratio: Range = (1.2, 2.4)
    """A small chest piece rings at a much higher pitch."""

    def __call__(self, log_mel: Tensor) -> Tensor:
        draw = Draws(log_mel)
        ratio = self.max_ratio ** draw.uniform(-1, 1)
        if self.raised_share:
            ratio = torch.where(draw.chance(self.raised_share), 1 / draw.uniform(*self.raised_ratio), ratio)
        bands = torch.arange(log_mel.shape[2], device=log_mel.device)
        source_band = ((bands + 1) * ratio - 1).clamp(0, len(bands) - 1)
        interpolation = (1 - (source_band - bands[:, None]).abs()).clamp(min=0)
        return log_mel @ interpolation


@dataclass(frozen=True)
class DynamicRange:
    """Makes the pauses lie deeper or shallower under the heart sounds."""

    share: float = 0.5
    depth_ratio: Range = (0.85, 1.35)

    def __call__(self, log_mel: Tensor) -> Tensor:
        draw = Draws(log_mel)
        ratio = torch.where(draw.chance(self.share), draw.uniform(*self.depth_ratio), 1)
        loudest = log_mel.amax(1, keepdim=True)
        return loudest.lerp(log_mel, ratio)


@dataclass(frozen=True)
class Ringing:
    """Gives every sound a tail, as tubes, rooms and filters do."""

    share: float = 0.3
    level_db: Range = (-14, -2)
    decay_s: Range = (0.008, 0.03)
    tail_frames: int = 8

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        level = draw.chance(self.share) * draw.gain(*self.level_db)
        lag_s = torch.arange(self.tail_frames, device=power.device) / grid.frame_hz
        tail = level * (-lag_s / draw.uniform(*self.decay_s)).exp()
        ringing = power.clone()
        for delay in range(1, min(self.tail_frames, grid.frames)):
            ringing[:, delay:].addcmul_(power[:, :-delay], tail[..., delay - 1 : delay])
        return ringing


@dataclass(frozen=True)
class NoiseGate:
    """Silences what is quiet, as a stethoscope's noise reduction does."""

    share: float = 0.15
    threshold_db: Range = (-5, 5)
    """Over the typical power."""

    def __call__(self, power: Tensor, typical_power: Tensor) -> Tensor:
        draw = Draws(power)
        threshold = typical_power * draw.chance(self.share) * draw.gain(*self.threshold_db)
        return power * (power / (power + threshold)).square()


@dataclass(frozen=True)
class FrequencyResponse:
    """Filters with a tilt, resonances, and sometimes a steep upper edge, such as a codec's or a digital filter's."""

    tilt_db_per_octave: Range = (-4, 5)
    resonances: int = 2
    resonance_db: Range = (-8, 8)
    resonance_log2_hz: Range = (5, 9.6)
    resonance_width_octaves: Range = (0.4, 1.2)
    edge_share: float = 0.25
    edge_db_per_octave: Range = (12, 40)
    edge_log2_hz: Range = (7.8, 9.3)

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        response_db = draw.uniform(*self.tilt_db_per_octave) * grid.band_log2_hz
        for _ in range(self.resonances):
            height_db = draw.uniform(*self.resonance_db)
            shape = grid.bump(draw.uniform(*self.resonance_log2_hz), draw.uniform(*self.resonance_width_octaves))
            response_db = response_db + height_db * shape
        edge_slope = draw.chance(self.edge_share) * draw.uniform(*self.edge_db_per_octave)
        octaves_over_edge = (grid.band_log2_hz - draw.uniform(*self.edge_log2_hz)).relu()
        response_db = response_db - edge_slope * octaves_over_edge
        return power * power_ratio(response_db - response_db.amax(2, keepdim=True))


@dataclass(frozen=True)
class CodecErrors:
    """Adds the errors of few bits or a lossy codec: in each band's level, as a hiss, and as a hiss with each sound."""

    steady_hiss_db: Range = (-42, -26)
    """Over the power of a normalised example."""
    following_hiss_db: Range = (-45, -28)
    """Over the mean power of each frame."""
    relative_error_sd: Range = (0, 0.25)

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        steady_hiss = draw.gain(*self.steady_hiss_db)
        following_hiss = power.mean(2, keepdim=True) * draw.gain(*self.following_hiss_db)
        relative_error = draw.uniform(*self.relative_error_sd) * torch.randn_like(power)
        return power * (1 + relative_error).abs() + (steady_hiss + following_hiss) * grid.white_noise(draw)


@dataclass(frozen=True)
class BellMode:
    """A steep low-pass. Above it there remain the faint hiss of the device, and what the window leaks from below."""

    share: float
    corner_log2_hz: Range = (6.3, 8)
    order: Range = (2, 8)
    leak_db: Range = (-75, -55)
    """Over the loudest band of each frame."""
    hiss_db: Range = (-70, -40)

    def __call__(self, power: Tensor, original: Tensor, grid: MelGrid) -> Tensor:
        """Rows with the same `original` get the same stethoscope."""
        draw = Draws(power)
        over_corner = grid.band_hz / 2 ** draw.uniform(*self.corner_log2_hz)
        response = 1 / (1 + over_corner ** (2 * draw.uniform(*self.order)))
        filtered = grid.normalised(power * response[original])
        leak = filtered.amax(2, keepdim=True) * draw.gain(*self.leak_db)[original]
        hiss = (grid.white_noise(draw) * draw.gain(*self.hiss_db))[original]
        return torch.where(draw.chance(self.share)[original], filtered + leak + hiss, power)


def dull_stethoscope(share: float) -> BellMode:
    """Return the transform that leaves the band of murmurs 10 to 40 dB under the heart sounds, as many devices do."""
    return BellMode(share, corner_log2_hz=(4.6, 6.5), order=(0.8, 2.5), leak_db=(-85, -65), hiss_db=(-75, -45))
