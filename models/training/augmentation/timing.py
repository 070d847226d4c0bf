"""Transforms that choose frames. They take the log-mel and the phase together, to keep the two in step."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from pcgflow.models.training.augmentation.draws import Draws
from pcgflow.models.training.augmentation.grid import MelGrid, take_frames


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
class RepeatedClip:
    """Keeps only the start of an example and repeats it, as a short recording is repeated in prediction."""

    share: float = 0.2
    shortest_s: float = 1

    def __call__(self, inputs: list[Tensor], grid: MelGrid) -> list[Tensor]:
        draw = Draws(inputs[0])
        fewest_frames = min(self.shortest_s * grid.frame_hz, grid.frames)
        chosen = draw.chance(self.share)
        period = torch.where(chosen, draw.uniform(fewest_frames, grid.frames), grid.frames).long()
        return [take_frames(values, grid.frame_index % period) for values in inputs]
