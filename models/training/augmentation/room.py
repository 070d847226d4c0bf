"""What a room, a hand and a cheap device add to a recording. Each transform returns the power to add."""

from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional

from pcgflow.models.training.augmentation.draws import Draws, Range, power_ratio
from pcgflow.models.training.augmentation.grid import MelGrid


def _at_level(sound: Tensor, level: Tensor, power: Tensor) -> Tensor:
    """The sound with `level` times the example's mean power."""
    return sound * (level * power.mean((1, 2), keepdim=True) / (sound.mean((1, 2), keepdim=True) + 1e-12))


@dataclass(frozen=True)
class OtherSound:
    """A voice, lungs or any other sound, through a wall or a chest that tilts its spectrum."""

    share: float
    level_db: Range = (-26, -2)
    tilt_db_per_octave: Range = (-8, 3)

    def __call__(self, power: Tensor, sounds: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        tilt = power_ratio(draw.uniform(*self.tilt_db_per_octave) * (grid.band_log2_hz - 7.5).relu())
        return _at_level(sounds * tilt, draw.chance(self.share) * draw.gain(*self.level_db), power)


@dataclass(frozen=True)
class SteadyNoise:
    """The low rumble of a hand or a fan, and the broad hiss of a device."""

    share: float
    """Of the examples, for each of the two."""
    rumble_log2_hz: Range = (4.8, 6.5)
    rumble_width_octaves: Range = (0.2, 0.7)
    rumble_db: Range = (-14, 5)
    hiss_db: Range = (-28, -6)
    hiss_db_per_octave: Range = (-4, 1)

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        rumble = grid.bump(draw.uniform(*self.rumble_log2_hz), draw.uniform(*self.rumble_width_octaves))
        hiss = power_ratio(draw.uniform(*self.hiss_db_per_octave) * grid.band_log2_hz)
        spectrum = _at_level(rumble, draw.chance(self.share) * draw.gain(*self.rumble_db), power)
        spectrum = spectrum + _at_level(hiss, draw.chance(self.share) * draw.gain(*self.hiss_db), power)
        return spectrum * grid.white_noise(draw)


@dataclass(frozen=True)
class LoudRoom:
    """Noise that reaches the microphone past the chest piece, so that no stethoscope softens it."""

    sound: OtherSound = OtherSound(share=1, level_db=(-26, -3), tilt_db_per_octave=(-4, 2))
    steady: SteadyNoise = SteadyNoise(share=0.6, rumble_db=(-8, 4), hiss_db=(-34, -7))
    sound_share: float = 0.55

    def __call__(self, power: Tensor, sounds: Tensor, grid: MelGrid) -> Tensor:
        is_sound = Draws(power).chance(self.sound_share)
        return self.sound(power, sounds, grid).where(is_sound, self.steady(power, grid))


@dataclass(frozen=True)
class GatedHiss:
    """A hiss that opens with each loud sound, as a noise gate leaves it."""

    share: float
    level_db: Range = (-30, -8)
    envelope_exponent: Range = (0.4, 1.2)
    held_share: float = 0.5
    held_frames: int = 5

    def __call__(self, power: Tensor, grid: MelGrid) -> Tensor:
        draw = Draws(power)
        loudness = power.mean(2, keepdim=True)
        held = functional.avg_pool1d(loudness.mT, self.held_frames, 1, self.held_frames // 2).mT
        envelope = loudness.lerp(held, draw.chance(self.held_share).float()) ** draw.uniform(*self.envelope_exponent)
        hiss = _at_level(envelope, draw.chance(self.share) * draw.gain(*self.level_db), power)
        return hiss * grid.white_noise(draw)
