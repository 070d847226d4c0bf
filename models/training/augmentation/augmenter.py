"""Which transforms a recipe turns on, and their order."""

import numpy as np
import torch
from torch import Tensor

from pcgflow.features import spectra
from pcgflow.features.params import FrontEnd
from pcgflow.models.params import Augment
from pcgflow.models.training.augmentation.grid import MelGrid
from pcgflow.models.training.augmentation.heart import ExtraSound, Murmur
from pcgflow.models.training.augmentation.noise import BackgroundNoise, Hiss
from pcgflow.models.training.augmentation.stethoscope import (
    CodecErrors,
    DynamicRange,
    FrequencyResponse,
    NoiseGate,
    PitchShift,
    Ringing,
)
from pcgflow.models.training.augmentation.timing import RepeatedClip, StretchedCrop

_EXAMPLES_PER_CODEC_COPY = 4


class Augmenter:
    """Varies batches at random. It draws from torch's generator, which the training loop seeds."""

    def __init__(self, params: Augment, front_end: FrontEnd, device: torch.device) -> None:
        self._params = params
        self._grid = MelGrid(front_end, params.seconds, device)

    def __call__(self, inputs: list[Tensor], labels: np.ndarray) -> tuple[list[Tensor], np.ndarray]:
        """Return the varied inputs and their labels. An added murmur makes its example ill.

        `inputs` are the log-mel frames and perhaps the phases of the auxiliary target. With `codecs`, copies of the
        first examples follow the last one, for the consistency loss. They have no label.
        """
        params = self._params
        grid = self._grid

        log_mel, *phases = StretchedCrop(params.stretch)(inputs, grid)
        if params.stethoscopes:
            log_mel = PitchShift()(log_mel)
            log_mel = DynamicRange()(log_mel)
        power = log_mel.exp()
        typical_power = log_mel.mean(1, keepdim=True).exp()

        if params.murmurs and phases:
            murmur, has_murmur = Murmur(params.murmurs)(power, typical_power, phases[0], grid)
            extra_sound = ExtraSound()(power, phases[0], grid)
            power = power + murmur + extra_sound
            labels = labels | has_murmur.flatten().cpu().numpy()
        if params.noise:
            power = power + BackgroundNoise()(typical_power, grid)
        if params.stethoscopes:
            power = Ringing()(power, grid)
            power = NoiseGate()(power, typical_power)
            power = FrequencyResponse()(power, grid)

        power = grid.normalised(power)
        if params.noise:
            power = power + Hiss()(power, grid)
        power, *phases = RepeatedClip()([power, *phases], grid)

        if params.codecs:
            copies = max(1, len(labels) // _EXAMPLES_PER_CODEC_COPY)
            power = torch.cat([power, CodecErrors()(power[:copies], grid)])
            phases = [torch.cat([phase, phase[:copies]]) for phase in phases]
        return [(power + spectra.FLOOR).log(), *phases], labels
