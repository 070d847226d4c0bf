"""Sounds that keep time with the heart. Each transform returns the power to add."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws, Range
from pcgflow.models.training.augmentation.grid import MelGrid, band_shift, take_frames

_PHASES_PER_BEAT = 4
_S2_PHASE = 2
_POWER_FLOOR = 1e-3
_DULL_POWER_FLOOR = 1e-4
"""On a dull stethoscope a murmur is faint beside the heart sounds, and still well over the pauses."""
_SYSTOLE, _QUIET_DIASTOLE = (1.1, 1.95), (3.2, 3.85)
_MIN_SEGMENTED_SHARE = 0.7
"""An example gets a murmur only if more than this share of its frames has a phase."""
_MIN_HEADROOM_RATIO = 3
"""An example's loudest frame has at least this many times the power of an added murmur."""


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
    "mid-systolic": MurmurKind(1.0, 1.45, 2.0, 130),
    "late systolic": MurmurKind(1.3, 1.9, 2.3, 220),
    "short late systolic": MurmurKind(1.45, 1.9, 2.25, 170),
    "early diastolic": MurmurKind(2.5, 3.0, 3.9, 250),
    "long diastolic": MurmurKind(2.5, 3.05, 4.2, 170),
    "diastolic rumble": MurmurKind(3.1, 3.7, 4.3, 100),
    "continuous": MurmurKind(0.3, 2.2, 4.1, 170),
}
RUMBLE_KINDS = {
    "mid-diastolic": MurmurKind(3.05, 3.3, 3.95, 75),
    "presystolic": MurmurKind(3.45, 3.95, 4.25, 85),
    "holodiastolic": MurmurKind(2.9, 3.55, 4.4, 75),
}


@dataclass(frozen=True)
class Murmur:
    """Band noise in the same part of every beat, from just audible to as loud as the heart sounds."""

    share: float
    kinds: tuple[MurmurKind, ...] = tuple(MURMUR_KINDS.values())
    phase_shift: Range = (-0.1, 0.1)
    pitch_shift_octaves: Range = (-0.6, 0.6)
    width_octaves: Range = (0.3, 0.8)
    colouring_exponent: Range = (0.2, 0.8)
    """How far the murmur takes on the example's own spectrum: 0 is not at all, and 1 is fully."""
    level_db: Range = (9, 30)
    """Over the typical power, in the band where the murmur stands out most."""
    envelope_exponent: Range = (0.7, 2)

    def __call__(self, power: Tensor, typical_power: Tensor, phase: Tensor, grid: MelGrid) -> tuple[Tensor, Tensor]:
        """Return the murmurs' power, and each example's timing."""
        draw = Draws(power)
        chosen = draw.chance(self.share) & _is_segmented(phase)

        # The margin keeps a draw that rounds up inside the table.
        kind_index = draw.uniform(0, len(self.kinds) - 1e-3).long()[:, 0]
        kind_phases, pitch_hz = _table(self.kinds, power.device)[kind_index].split([3, 1], dim=2)
        ramp = self._ramp(phase, kind_phases, draw)
        spectrum = self._spectrum(power, typical_power, pitch_hz, grid, draw)
        envelope = ramp ** draw.uniform(*self.envelope_exponent)
        timing = chosen & torch.cat([kind_phases[..., :1] < _S2_PHASE, kind_phases[..., 2:] > _S2_PHASE + 1], 2)
        return chosen * (envelope * spectrum * grid.white_noise(draw)), timing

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
        return shape * _gain(shape, draw.gain(*self.level_db), power, typical_power)


@cache
def _table(kinds: tuple[MurmurKind, ...], device: torch.device) -> Tensor:
    """It is made once, since a step must copy nothing from the host."""
    return torch.tensor(kinds, dtype=torch.float32, device=device)


def _is_segmented(phase: Tensor) -> Tensor:
    return (phase >= 0).float().mean(1, keepdim=True) > _MIN_SEGMENTED_SHARE


def _gain(spectrum: Tensor, level: Tensor, power: Tensor, typical_power: Tensor) -> Tensor:
    """The factor that puts a murmur at `level` over the typical power, in the band where it stands out most."""
    prominence = (spectrum / (typical_power + _DULL_POWER_FLOOR)).amax(2, keepdim=True)
    loudest_frame = power.sum(2, keepdim=True).amax(1, keepdim=True)
    max_gain = loudest_frame / spectrum.sum(2, keepdim=True) / _MIN_HEADROOM_RATIO
    return torch.minimum(level / prominence, max_gain)


def rumble(share: float) -> Murmur:
    """Return the transform that adds the faint, low murmurs of a narrow mitral valve."""
    return Murmur(share, tuple(RUMBLE_KINDS.values()), pitch_shift_octaves=(-0.5, 0.7), level_db=(8, 24))


@dataclass(frozen=True)
class MovedMurmur:
    """The systolic murmur of one of the batch's positive examples, at another pitch in this example's diastole."""

    share: float
    steps: int = 6
    """A murmur is taken as its mean spectrum at so many places in systole."""
    min_donor_prominence: float = 4
    """In some band, a donor's systole has this many times the power of its diastole."""
    pitch_ratio: Range = (0.4, 1.3)
    start_phase: Range = (2.7, 3.2)
    end_phase: Range = (3.5, 4.25)
    level_db: Range = (9, 28)

    def __call__(
        self, power: Tensor, typical_power: Tensor, phase: Tensor, is_positive: Tensor, grid: MelGrid
    ) -> tuple[Tensor, Tensor]:
        """Return the murmurs' power, and each example's timing."""
        draw = Draws(power)
        spectra, is_audible = self._systolic_excess(power, phase)
        can_give = is_positive & is_audible & _is_segmented(phase).flatten()
        donor = (torch.rand(len(power), len(power), device=power.device) * can_give).argmax(1)
        chosen = draw.chance(self.share) & _is_segmented(phase) & can_give[donor][:, None, None]
        spectra = spectra[donor] @ band_shift(grid.band_hz, draw.uniform(*self.pitch_ratio)) + _POWER_FLOOR**2

        start, end = draw.uniform(*self.start_phase), draw.uniform(*self.end_phase)
        passed = (phase - start) % _PHASES_PER_BEAT / (end - start)
        places = torch.arange(1, self.steps + 1, device=power.device)
        step_weights = (1 - (passed * (self.steps + 1) - places).abs()).relu() * (phase >= 0)
        gain = _gain(spectra.amax(1, keepdim=True), draw.gain(*self.level_db), power, typical_power)
        murmur = (step_weights @ spectra) * (chosen * gain) * grid.white_noise(draw)
        return murmur, torch.cat([torch.zeros_like(chosen), chosen], 2)

    def _systolic_excess(self, power: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        """The spectra (examples, steps, bands) by which systole exceeds diastole, and whether that is a murmur."""
        step = ((phase - _SYSTOLE[0]) / (_SYSTOLE[1] - _SYSTOLE[0]) * self.steps).floor()
        in_step = step == torch.arange(self.steps, device=power.device)
        masks = torch.cat([in_step, (phase > _QUIET_DIASTOLE[0]) & (phase < _QUIET_DIASTOLE[1])], 2).float().mT
        counts = masks.sum(2, keepdim=True)
        means = (masks @ (power + _POWER_FLOOR**2).log() / counts.clamp(min=1)).exp() * (counts > 0)
        systole, diastole = means.split([self.steps, 1], dim=1)
        prominence = systole[:, 1:-1].mean(1, keepdim=True) / (diastole + _POWER_FLOOR)
        return (systole - diastole).relu(), prominence.amax((1, 2)) > self.min_donor_prominence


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
