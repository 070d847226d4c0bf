"""The frames and bands that an augmented example lies on."""

import numpy as np
import torch
from torch import Tensor

from pcgflow.features import spectra
from pcgflow.features.mel import mel_centres
from pcgflow.features.params import FrontEnd
from pcgflow.models.training.augmentation.draws import Draws

_WHITE_NOISE_FRAMES = 30_000
_BUMP_FLOOR = 1e-6


class MelGrid:
    """The time and frequency axes of a crop of so many `seconds`, and the shapes that transforms draw on them."""

    def __init__(self, front_end: FrontEnd, seconds: float, device: torch.device) -> None:
        self.frame_hz = front_end.frame_hz
        self.frames = front_end.shape(seconds)[0]
        self.frame_index = torch.arange(self.frames, device=device)[None, :, None]

        _, _, mels, low_hz, high_hz = front_end.mel_layout
        self.band_hz = torch.from_numpy(mel_centres(mels, low_hz, high_hz)).float().to(device)
        self.band_log2_hz = self.band_hz.log2()

        samples = np.random.default_rng(0).standard_normal(_WHITE_NOISE_FRAMES * front_end.hop, np.float32)
        log_mel = spectra.log_power(spectra.mel_power(samples, front_end))
        self._white_noise = torch.from_numpy(log_mel).exp().to(device)

    def white_noise(self, draw: Draws) -> Tensor:
        """Return for each example a stretch of white noise of power one, as the front end sees it."""
        start = draw.uniform(0, len(self._white_noise) - self.frames).long()
        return take_frames(self._white_noise[None], start + self.frame_index)

    def normalised(self, power: Tensor) -> Tensor:
        """Return each example scaled to the mean power of that white noise."""
        return power * (self._white_noise.mean() / power.mean((1, 2), keepdim=True))

    def bump(self, centre_log2_hz: Tensor, width_octaves: Tensor) -> Tensor:
        """Return a bell curve over the bands, with a height of one."""
        return (-0.5 * ((self.band_log2_hz - centre_log2_hz) / width_octaves) ** 2).exp() + _BUMP_FLOOR


def take_frames(values: Tensor, frames: Tensor) -> Tensor:
    """Return the frames (examples, time, 1) of `values` (examples or one, time, width)."""
    first_row = torch.arange(len(values), device=values.device)[:, None, None] * values.shape[1]
    rows = (first_row + frames).flatten()
    return values.flatten(0, 1).index_select(0, rows).view(*frames.shape[:2], -1)


def band_shift(band_hz: Tensor, pitch_ratio: Tensor) -> Tensor:
    """Return for each example the matrix (bands, bands) that multiplies the pitch of a spectrum by its ratio."""
    source_hz = band_hz / pitch_ratio
    spacing_hz = torch.gradient(band_hz)[0][:, None]
    return (1 - (source_hz - band_hz[:, None]).abs() / spacing_hz).relu()
