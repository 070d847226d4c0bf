"""Transforms that choose frames. They take the log-mel and the phase together, to keep the two in step."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws, Range
from pcgflow.models.training.augmentation.grid import MelGrid, take_frames

_DIASTOLE, _MID_DIASTOLE = 3, 3.5


@dataclass(frozen=True)
class StretchedCrop:
    """Crops at a random place, and reads faster or slower, as at another heart rate."""

    max_speed_ratio: float
    stretched_share: float = 0.8

    def __call__(self, inputs: list[Tensor], grid: MelGrid) -> list[Tensor]:
        log_mel, *phases = inputs
        draw = Draws(log_mel)
        last_frame = log_mel.shape[1] - 1
        max_log_speed = math.log(self.max_speed_ratio)
        log_speed = draw.uniform(-max_log_speed, max_log_speed) * draw.chance(self.stretched_share)
        speed = log_speed.exp().clamp(max=last_frame / grid.frames)

        start = draw.uniform(0, 1) * (last_frame - speed * grid.frames)
        position = start + speed * grid.frame_index
        position = torch.where(speed == 1, position.floor(), position).clamp(min=0)
        before = position.long()
        cropped = take_frames(log_mel, before).lerp(take_frames(log_mel, before + 1), position - before)
        # A phase wraps around at each beat, so it cannot be interpolated.
        nearest = position.round().long()
        return [cropped, *(take_frames(phase, nearest) for phase in phases)]


@dataclass(frozen=True)
class WarpedCrop:
    """Like `StretchedCrop`, but diastole gets a length of its own, and at times another one in each beat."""

    max_speed_ratio: float
    warped_share: float = 0.6
    diastole_s: Range = (0.22, 0.85)
    diastole_ratio: Range = (0.6, 3)
    """The limits of the factor on the recorded diastole."""
    irregular_share: float = 0.25
    irregular_log_sd: float = 0.4
    jitter_frames: float = 1.5

    def __call__(self, inputs: list[Tensor], grid: MelGrid) -> list[Tensor]:
        log_mel, phase = inputs
        draw = Draws(log_mel)
        max_log_speed = math.log(self.max_speed_ratio)
        stretch = draw.uniform(-max_log_speed, max_log_speed).exp()
        ratio = self._diastole_ratio(phase, stretch, grid, draw)

        # How long each recorded frame lasts in the crop. All of them together must fill it.
        durations = (stretch * ratio)[..., 0]
        durations = durations * ((grid.frames + 1) / durations[:, :-1].sum(1, keepdim=True)).clamp(min=1)
        onsets = durations.cumsum(1) - durations
        times = (draw.uniform(0, 1) * (onsets[:, -1:, None] - grid.frames) + grid.frame_index)[..., 0]
        before = (torch.searchsorted(onsets, times.contiguous(), right=True) - 1).clamp(0, onsets.shape[1] - 2)
        position = (before + (times - onsets.gather(1, before)) / durations.gather(1, before))[..., None]
        cropped_phase = take_frames(phase, position.round().long())

        # Slow interpolation would make diastole smoother than any recorded sound, and so give it away.
        is_drawn_out = (take_frames(ratio, before[..., None]) > 1) & ((cropped_phase - _MID_DIASTOLE).abs() < 0.3)
        jitter = self.jitter_frames * (2 * torch.rand_like(position) - 1)
        position = torch.where(is_drawn_out, (position + jitter).round(), position).clamp(0, onsets.shape[1] - 1.001)
        first = position.long()
        return [take_frames(log_mel, first).lerp(take_frames(log_mel, first + 1), position - first), cropped_phase]

    def _diastole_ratio(self, phase: Tensor, stretch: Tensor, grid: MelGrid, draw: Draws) -> Tensor:
        """The factor on each frame's duration, which is one outside diastole."""
        in_diastole = phase >= _DIASTOLE
        beat = (in_diastole & ~in_diastole.roll(1, 1)).cumsum(1)
        recorded_s = stretch * in_diastole.sum(1, keepdim=True) / beat[:, -1:].clamp(min=1) / grid.frame_hz
        shortest_s, longest_s = self.diastole_s
        wanted_s = draw.uniform(math.log(shortest_s), math.log(longest_s)).exp()
        ratio = torch.where(draw.chance(self.warped_share), wanted_s / recorded_s.clamp(min=0.01), 1)
        spread = self.irregular_log_sd * draw.chance(self.irregular_share)
        ratio = ratio * take_frames((spread * torch.randn_like(phase)).exp(), beat)
        return torch.where(in_diastole, ratio.clamp(*self.diastole_ratio), 1)


@dataclass(frozen=True)
class RepeatedClip:
    """Keeps only the start of an example and repeats it, as a short recording is repeated in prediction."""

    share: float = 0.2
    shortest_s: float = 1

    def __call__(self, inputs: list[Tensor], original: Tensor, grid: MelGrid) -> list[Tensor]:
        """Rows with the same `original` are cut alike."""
        draw = Draws(inputs[0])
        fewest_frames = min(self.shortest_s * grid.frame_hz, grid.frames)
        chosen = draw.chance(self.share)
        period = torch.where(chosen, draw.uniform(fewest_frames, grid.frames), grid.frames).long()[original]
        return [take_frames(values, grid.frame_index % period) for values in inputs]
