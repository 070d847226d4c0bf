"""Clips that a training mixes into its examples or puts in their place: other sounds, and generated hearts."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import safetensors.numpy
import torch
from filelock import FileLock
from torch import Tensor

from pcgflow.common.compiling import expect_much_work
from pcgflow.common.files import write_bytes
from pcgflow.common.hashing import digest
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
    def of_other_sounds(
        cls, count: int, sounds: Sounds, front_end: FrontEnd, device: torch.device, folder: Path | None = None
    ) -> Self:
        """Return sounds without a heart: generated ones, and those in `sounds`. Only generated ones are kept."""
        rng = np.random.default_rng(0)
        clips = ((no_heart(sounds, _SECONDS, rng), np.empty((0, 3)), False, False) for _ in range(count))
        return cls._of(f"sounds-{count}", clips, front_end, device, None if sounds else folder)

    @classmethod
    def of_hearts(cls, count: int, front_end: FrontEnd, device: torch.device, folder: Path | None = None) -> Self:
        """Return generated hearts."""
        rng = np.random.default_rng(0)
        return cls._of(
            f"hearts-{count}", (varied_heart(_SECONDS, rng) for _ in range(count)), front_end, device, folder
        )

    @classmethod
    def _of(cls, name: str, clips: Iterable, front_end: FrontEnd, device: torch.device, folder: Path | None) -> Self:
        """The clips are generated only if `folder` lacks them. One process does that, and the others wait for it."""
        if folder is None:
            fields = _fields(clips, front_end)
        else:
            folder.mkdir(parents=True, exist_ok=True)
            file = folder / f"{name}-{digest(front_end.model_dump())}.safetensors"
            with FileLock(file.with_suffix(".lock")):
                if not file.exists():
                    write_bytes(file, safetensors.numpy.save(_fields(clips, front_end)))
            fields = safetensors.numpy.load(file.read_bytes())
        return cls(**{field: torch.tensor(values).float().to(device) for field, values in fields.items()})

    def draw(self, examples: int, frames: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return so many random stretches, as the three fields. A clip that is too short is repeated."""
        count, size, _ = self.log_mel.shape
        device = self.log_mel.device
        clip = torch.randint(count, (examples,), device=device)
        start = torch.randint(max(1, size - frames), (examples, 1), device=device)
        rows = (clip[:, None] * size + (start + torch.arange(frames, device=device)) % size).flatten()
        log_mel, phase = (part.flatten(0, 1).index_select(0, rows) for part in (self.log_mel, self.phase))
        return log_mel.view(examples, frames, -1), phase.view(examples, frames, 1), self.timing[clip]


def _fields(clips: Iterable, front_end: FrontEnd) -> dict[str, np.ndarray]:
    expect_much_work()
    filters, size = mel_bank(*front_end.mel_layout), front_end.shape(_SECONDS - 0.5)[0]
    frames, phases, timings = [], [], []
    for samples, spans, *timing in clips:
        levels = log_mel(samples, front_end, filters)
        kept = np.arange(size) % len(levels)
        middles_s = first_sound_s(samples) + (kept * front_end.hop + front_end.window / 2) / front_end.rate_hz
        frames.append(levels[kept])
        phases.append(phases_at(spans, middles_s)[:, None])
        timings.append([timing])
    return {"log_mel": np.array(frames), "phase": np.array(phases, np.float32), "timing": np.array(timings)}
