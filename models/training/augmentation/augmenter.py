"""Which transforms a recipe turns on, and their order."""

from pathlib import Path

import torch
from torch import Tensor

from pcgflow.features import spectra
from pcgflow.features.params import FrontEnd
from pcgflow.models.params import Augment
from pcgflow.models.training.augmentation.bank import Bank
from pcgflow.models.training.augmentation.draws import Draws
from pcgflow.models.training.augmentation.grid import MelGrid
from pcgflow.models.training.augmentation.heart import ExtraSound, MovedMurmur, Murmur, rumble
from pcgflow.models.training.augmentation.noise import BackgroundNoise, Hiss
from pcgflow.models.training.augmentation.recorded_sounds import Sounds
from pcgflow.models.training.augmentation.room import GatedHiss, LoudRoom, OtherSound, SteadyNoise
from pcgflow.models.training.augmentation.stethoscope import (
    BellMode,
    CodecErrors,
    DynamicRange,
    FrequencyResponse,
    NoiseGate,
    PitchShift,
    Ringing,
    dull_stethoscope,
)
from pcgflow.models.training.augmentation.timing import RepeatedClip, StretchedCrop, WarpedCrop

_EXAMPLES_PER_CODEC_COPY, _EXAMPLES_PER_NOISY_COPY = 4, 2
_EXAMPLES_PER_CLIP, _FEWEST_CLIPS, _MOST_CLIPS = 100, 20, 2500


def copy_counts(params: Augment | None, examples: int) -> tuple[int, int]:
    """Return how many of a batch's first examples get a copy through a codec, and how many of its last a noisy one."""
    codec = max(1, examples // _EXAMPLES_PER_CODEC_COPY) if params and params.codecs else 0
    return codec, max(1, examples // _EXAMPLES_PER_NOISY_COPY) if params and params.rooms else 0


def shown_examples(params: Augment | None, examples: int, device: torch.device) -> Tensor:
    """Return for each row of an augmented batch the example that it shows: all in order, and then their copies."""
    codec, noisy = copy_counts(params, examples)
    rows = torch.arange(examples, device=device)
    return torch.cat([rows, rows[:codec], rows[examples - noisy :]])


class Augmenter:
    """Varies batches at random. It draws from torch's generator, which the training loop seeds."""

    def __init__(
        self,
        params: Augment,
        front_end: FrontEnd,
        device: torch.device,
        examples: int = 0,
        sounds: Sounds | None = None,
        folder: Path | None = None,
    ) -> None:
        """`examples` is the length of the training, which decides how many clips are worth making.

        They are kept in `folder`, for the next training that needs the same.
        """
        self._params = params
        clips = min(max(examples // _EXAMPLES_PER_CLIP, _FEWEST_CLIPS), _MOST_CLIPS)
        if params.rooms or params.generated_hearts:
            self._other_sounds = Bank.of_other_sounds(clips, sounds or {}, front_end, device, folder)
        if params.generated_hearts:
            self._hearts = Bank.of_hearts(2 * clips, front_end, device, folder)
        self._grid = MelGrid(front_end, params.seconds, device)

    def __call__(self, inputs: list[Tensor], labels: Tensor, is_systolic: Tensor) -> tuple[list[Tensor], Tensor]:
        """Return the varied inputs and their labels. An added murmur makes its example positive.

        `inputs` are the log-mel frames and perhaps the phases of the auxiliary target. With phases, the murmurs'
        timing comes back as a third, negative where it is unknown: in the positive examples that are not `is_systolic`.
        The copies of `copy_counts` follow the last example, for the consistency losses. They have no label.
        """
        params = self._params
        grid = self._grid

        timing = _recorded_timing(labels, is_systolic)
        if params.generated_hearts:
            inputs, timing = _replaced(inputs, timing, self._hearts, params.generated_hearts)
            inputs, timing = _replaced(inputs, timing, self._other_sounds, params.generated_hearts / 3)
            labels = (timing != 0).any(2).flatten()

        crop = WarpedCrop if params.rhythms and len(inputs) > 1 else StretchedCrop
        log_mel, *targets = crop(params.stretch)(inputs, grid)
        if params.stethoscopes:
            log_mel = PitchShift(raised_share=params.rooms / 5)(log_mel)
            log_mel = DynamicRange()(log_mel)
        power = log_mel.exp()
        typical_power = log_mel.mean(1, keepdim=True).exp()

        if targets:
            power, added = self._with_murmurs(power, typical_power, targets[0], labels)
            timing = torch.where(added, 1, timing)
            labels = labels | added.any(2).flatten()
        if params.rooms:
            other_sounds = self._other_sounds.draw(len(power), grid.frames)[0].exp()
            room = OtherSound(params.rooms)(power, other_sounds, grid) + SteadyNoise(params.rooms / 2)(power, grid)
            power = power + room + GatedHiss(params.rooms / 4)(power, grid)
        if params.noise:
            power = power + BackgroundNoise()(typical_power, grid)
        if params.stethoscopes:
            power = Ringing()(power, grid)
            power = NoiseGate()(power, typical_power)
            power = FrequencyResponse()(power, grid)

        power = grid.normalised(power)
        if params.noise:
            power = power + Hiss()(power, grid)

        power, original = self._with_copies(power)
        power, *targets = RepeatedClip()([power, *(phase[original] for phase in targets)], original, grid)
        if targets:
            targets.append(timing[original])
        return [(power + spectra.FLOOR).log(), *targets], labels

    def _with_copies(self, power: Tensor) -> tuple[Tensor, Tensor]:
        """The examples and their copies, each through its example's low-pass, and the example that each row shows."""
        params, grid, examples = self._params, self._grid, len(power)
        codec, noisy = copy_counts(params, examples)
        original = shown_examples(params, examples, power.device)
        power = power[original]
        if codec:
            power[examples : examples + codec] = CodecErrors()(power[:codec], grid)
        if params.bells:
            power = dull_stethoscope(params.bells)(BellMode(params.bells)(power, original, grid), original, grid)
        if noisy:
            sounds = self._other_sounds.draw(noisy, grid.frames)[0].exp()
            power[-noisy:] = grid.normalised(power[-noisy:] + LoudRoom()(power[-noisy:], sounds, grid))
        return power, original

    def _with_murmurs(
        self, power: Tensor, typical_power: Tensor, phase: Tensor, is_positive: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The power with the added sounds, and the timing of the murmurs among them."""
        params, grid = self._params, self._grid
        murmurs, total = [], power
        timing = torch.zeros(len(power), 1, 2, dtype=torch.bool, device=power.device)
        if params.murmurs:
            murmurs.append(Murmur(params.murmurs)(power, typical_power, phase, grid))
        if params.rumbles:
            murmurs.append(rumble(params.rumbles)(power, typical_power, phase, grid))
        if params.moved_murmurs:
            murmurs.append(MovedMurmur(params.moved_murmurs)(power, typical_power, phase, is_positive, grid))
        for murmur, its_timing in murmurs:
            total, timing = total + murmur, timing | its_timing
        if murmurs:
            total = total + ExtraSound()(power, phase, grid)
        return total, timing


def _replaced(inputs: list[Tensor], timing: Tensor, bank: Bank, share: float) -> tuple[list[Tensor], Tensor]:
    """The frames and phases, and the timing, with those of the bank's clips in a share of the examples."""
    chosen = Draws(timing).chance(share)
    *clips, their_timing = bank.draw(*inputs[0].shape[:2])
    replaced = [torch.where(chosen, clip, given) for clip, given in zip(clips, inputs, strict=False)]
    return replaced, torch.where(chosen, their_timing, timing)


def _recorded_timing(labels: Tensor, is_systolic: Tensor) -> Tensor:
    """Per example, whether it has a systolic and a diastolic murmur; -1 where that is unknown."""
    known = torch.stack([labels, torch.zeros_like(labels)], 1).float()
    return torch.where((labels & ~is_systolic)[:, None], -1, known)[:, None]
