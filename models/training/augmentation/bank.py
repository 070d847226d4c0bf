"""Clips that a training mixes into its examples or puts in their place: other sounds, and generated hearts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pcgflow.corpora.simulated.varied_hearts import varied_heart
from pcgflow.features.conditioning import first_sound_s
from pcgflow.features.mel import mel_bank
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.network import log_mel
from pcgflow.features.segmentation.segmenter import phases_at
from pcgflow.models.training.augmentation.recorded_sounds import Sounds, no_heart

_SECONDS = 8


@dataclass(frozen=True)
class Bank:
    """Clips of one length: their log-mel frames, their phases, and whether each has a systolic or diastolic murmur."""

    log_mel: Tensor
    phase: Tensor
    timing: Tensor

    @classmethod
    def of_other_sounds(cls, count: int, sounds: Sounds, front_end: FrontEnd, device: torch.device) -> Self:
        """Return sounds without a heart: generated ones, and those in `sounds`."""
        rng = np.random.default_rng(0)
        clips = [(no_heart(sounds, _SECONDS, rng), np.empty((0, 3)), False, False) for _ in range(count)]
        return cls._of(clips, front_end, device)

    @classmethod
    def of_hearts(cls, count: int, front_end: FrontEnd, device: torch.device) -> Self:
        """Return generated hearts."""
        rng = np.random.default_rng(0)
        return cls._of([varied_heart(_SECONDS, rng) for _ in range(count)], front_end, device)

    @classmethod
    def _of(cls, clips: list, front_end: FrontEnd, device: torch.device) -> Self:
        filters, size = mel_bank(*front_end.mel_layout), front_end.shape(_SECONDS - 0.5)[0]
        frames, phases = [], []
        for samples, spans, *_ in clips:
            levels = log_mel(samples, front_end, filters)
            kept = np.arange(size) % len(levels)
            middles_s = first_sound_s(samples) + (kept * front_end.hop + front_end.window / 2) / front_end.rate_hz
            frames.append(levels[kept])
            phases.append(phases_at(spans, middles_s)[:, None])
        timing = np.array([clip[2:] for clip in clips])[:, None]
        return cls(*(torch.tensor(np.array(part), dtype=torch.float32).to(device) for part in (frames, phases, timing)))

    def draw(self, examples: int, frames: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return so many random stretches, as the three fields. A clip that is too short is repeated."""
        count, size, _ = self.log_mel.shape
        device = self.log_mel.device
        clip = torch.randint(count, (examples,), device=device)
        start = torch.randint(max(1, size - frames), (examples, 1), device=device)
        rows = (clip[:, None] * size + (start + torch.arange(frames, device=device)) % size).flatten()
        log_mel, phase = (part.flatten(0, 1).index_select(0, rows) for part in (self.log_mel, self.phase))
        return log_mel.view(examples, frames, -1), phase.view(examples, frames, 1), self.timing[clip]
