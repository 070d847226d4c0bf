"""Sounds that keep time with the heart. Each transform returns the power to add."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws, Range
from pcgflow.models.training.augmentation.grid import MelGrid, take_frames

_PHASES_PER_BEAT = 4
_S2_PHASE = 2
_POWER_FLOOR = 1e-3


class MurmurKind(NamedTuple):
    """Where in the beat a murmur lies (1 is where S1 ends, 3 where S2 ends), and its pitch."""

    start_phase: float
    peak_phase: float
    end_phase: float
    pitch_hz: float


MURMUR_KINDS = {
    "holosystolic": MurmurKind(0.5, 1.5, 2.4, 220),
    "ejection": MurmurKind(0.8, 1.5, 2.1, 170),
    "early systolic": MurmurKind(0.6, 1.1, 1.9, 170),
    "late systolic": MurmurKind(1.3, 1.9, 2.3, 220),
    "early diastolic": MurmurKind(2.5, 3.0, 3.9, 250),
    "diastolic rumble": MurmurKind(3.1, 3.7, 4.3, 100),
}


@dataclass(frozen=True)
class Murmur:
    """Band noise in the same part of every beat, from just audible to as loud as the heart sounds."""

    share: float
    min_segmented_share: float = 0.7
    """An example gets a murmur only if more than this share of its frames has a phase."""
    kinds: tuple[MurmurKind, ...] = tuple(MURMUR_KINDS.values())
    phase_shift: Range = (-0.1, 0.1)
    pitch_shift_octaves: Range = (-0.6, 0.6)
    width_octaves: Range = (0.3, 0.8)
    colouring_exponent: Range = (0.2, 0.8)
    """How far the murmur takes on the example's own spectrum: 0 is not at all, and 1 is fully."""
    level_db: Range = (9, 30)
    """Over the typical power, in the band where the murmur stands out most."""
    min_headroom_ratio: float = 3
    """The example's loudest frame has at least this many times the murmur's power."""
    envelope_exponent: Range = (0.7, 2)

    def __call__(self, power: Tensor, typical_power: Tensor, phase: Tensor, grid: MelGrid) -> tuple[Tensor, Tensor]:
        """Return the murmurs' power, and the mask of the examples that have one."""
        draw = Draws(power)
        segmented = (phase >= 0).float().mean(1, keepdim=True) > self.min_segmented_share
        chosen = draw.chance(self.share) & segmented

        # The margin keeps a draw that rounds up inside the table.
        kind_index = draw.uniform(0, len(self.kinds) - 1e-3).long()[:, 0]
        kind_phases, pitch_hz = torch.tensor(self.kinds, device=power.device)[kind_index].split([3, 1], dim=2)
        ramp = self._ramp(phase, kind_phases, draw)
        spectrum = self._spectrum(power, typical_power, pitch_hz, grid, draw)
        envelope = ramp ** draw.uniform(*self.envelope_exponent)
        return chosen * (envelope * spectrum * grid.white_noise(draw)), chosen

    def _ramp(self, phase: Tensor, kind_phases: Tensor, draw: Draws) -> Tensor:
        """Return a triangle in each beat, which is one at the murmur's peak and zero outside the murmur."""
        start, peak, end = (kind_phases + draw.uniform(*self.phase_shift, count=3)).split(1, dim=2)
        since_start = (phase - start) % _PHASES_PER_BEAT
        rise = since_start / (peak - start)
        fall = (end - start - since_start) / (end - peak)
        return torch.minimum(rise, fall).relu() * (phase >= 0)

    def _spectrum(self, power: Tensor, typical_power: Tensor, pitch_hz: Tensor, grid: MelGrid, draw: Draws) -> Tensor:
        """Return each band's power at the murmur's peak."""
        centre_log2_hz = pitch_hz.log2() + draw.uniform(*self.pitch_shift_octaves)
        shape = grid.bump(centre_log2_hz, draw.uniform(*self.width_octaves))
        shape = shape * typical_power ** draw.uniform(*self.colouring_exponent)

        prominence = (shape / (typical_power + _POWER_FLOOR)).amax(2, keepdim=True)
        wanted_gain = draw.gain(*self.level_db) / prominence
        loudest_frame = power.sum(2, keepdim=True).amax(1, keepdim=True)
        max_gain = loudest_frame / shape.sum(2, keepdim=True) / self.min_headroom_ratio
        return shape * torch.minimum(wanted_gain, max_gain)


@dataclass(frozen=True)
class ExtraSound:
    """A faint echo of S1 or S2, like a split, a click or a gallop: in time with the heart, and no murmur."""

    share: float = 0.15
    s2_share: float = 0.5
    length_phases: float = 0.8
    delay_s: Range = (0.04, 0.16)
    early_share: float = 0.25
    """Of the echoes, those that come before their heart sound."""
    level_db: Range = (-18, -4)
    """Over the heart sound, at `reference_hz`."""
    reference_hz: float = 60
    tilt_exponent: Range = (-2, 0)

    def __call__(self, power: Tensor, phase: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        start_phase = _S2_PHASE * draw.chance(self.s2_share)
        heart_sound = power * ((phase > start_phase) & (phase < start_phase + self.length_phases))

        delay_frames = (draw.uniform(*self.delay_s) * grid.frame_hz).round().long()
        direction = torch.where(draw.chance(self.early_share), -1, 1)
        echo = take_frames(heart_sound, (grid.frame_index - delay_frames * direction) % grid.frames)

        level = draw.chance(self.share) * draw.gain(*self.level_db)
        tilt = (grid.band_hz / self.reference_hz) ** draw.uniform(*self.tilt_exponent)
        return echo * (level * tilt)
