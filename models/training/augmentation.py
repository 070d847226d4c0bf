"""Varying log-mel examples in training, as other hearts, rooms and stethoscopes would.

All of it works on mel powers, where sounds add and a filter is a factor, so no waveform is needed.
"""

import math

import numpy as np
import torch
from torch import Tensor

from pcgflow.features import spectra
from pcgflow.features.mel import mel_centres
from pcgflow.features.params import FrontEnd
from pcgflow.models.params import Augment

_PITCH = 1.18
_SHORT_CLIPS = 0.2
_TAIL_FRAMES = 8
_NOISE_FRAMES = 30_000
# Phases (1 is where S1 ends, 3 where S2 ends) at which a murmur starts, peaks and ends, and its pitch in Hz.
_MURMURS = (
    (0.5, 1.5, 2.4, 220),  # holosystolic
    (0.8, 1.5, 2.1, 170),  # ejection
    (0.6, 1.1, 1.9, 170),  # early systolic
    (1.3, 1.9, 2.3, 220),  # late systolic
    (2.5, 3.0, 3.9, 250),  # early diastolic
    (3.1, 3.7, 4.3, 100),  # diastolic rumble
)


def _decibels(level: Tensor) -> Tensor:
    return (level * (math.log(10) / 10)).exp()


class Augmenter:
    """Draws from torch's generator, which the training loop seeds."""

    def __init__(self, params: Augment, front_end: FrontEnd, device: torch.device) -> None:
        self._params, self._device, self._frame_hz = params, device, front_end.frame_hz
        self._length = front_end.shape(params.seconds)[0]
        white = np.random.default_rng(0).standard_normal(_NOISE_FRAMES * front_end.hop, np.float32)
        self._white = torch.from_numpy(spectra.log_power(spectra.mel_power(white, front_end))).exp().to(device)
        self._hertz = torch.from_numpy(mel_centres(*front_end.mel_layout[2:])).float().to(device)
        self._octaves = self._hertz.log2()
        self._time = torch.arange(self._length, device=device)[None, :, None]
        self._count = 0

    def __call__(self, inputs: list[Tensor], labels: np.ndarray) -> tuple[list[Tensor], np.ndarray]:
        """`inputs` are the log-mel frames and perhaps the teacher's phases. An added murmur makes its example ill.

        With `codecs`, twins of the first examples follow the last, and have no label.
        """
        params, self._count = self._params, len(labels)
        log_mel, *taught = self._crop(inputs)
        if params.stethoscopes:
            log_mel = self._reshape(log_mel)
        power, usual = log_mel.exp(), log_mel.mean(1, keepdim=True).exp()
        for phase in taught if params.murmurs else ():
            chosen = self._chance(params.murmurs) & ((phase >= 0).float().mean(1, keepdim=True) > 0.7)
            power = power + chosen * self._murmur(power, usual, phase) + self._extra_sound(power, phase)
            labels = labels | chosen.flatten().cpu().numpy()
        if params.noise:
            power = power + self._noise(usual)
        if params.stethoscopes:
            power = self._gated(self._ringing(power), usual) * self._response()
        power = power * (self._white.mean() / power.mean((1, 2), keepdim=True))
        if params.noise:
            power = power + self._speckle() * self._chance(0.4) * _decibels(self._uniform(-50, -22))
        power, *taught = self._shorten([power, *taught])
        if params.codecs:
            self._count = max(1, len(labels) // 4)
            power = torch.cat([power, self._encoded(power[: self._count])])
            taught = [torch.cat([phase, phase[: self._count]]) for phase in taught]
        return [(power + spectra.FLOOR).log(), *taught], labels

    def _uniform(self, low: float, high: float, width: int = 1) -> Tensor:
        return low + (high - low) * torch.rand(self._count, 1, width, device=self._device)

    def _chance(self, share: float) -> Tensor:
        return self._uniform(0, 1) < share

    def _speckle(self) -> Tensor:
        """White noise of power one, as the front end sees it."""
        return _take(self._white[None], self._uniform(0, len(self._white) - self._length).long() + self._time)

    def _bump(self, centre: Tensor, octaves: Tensor) -> Tensor:
        return (-0.5 * ((self._octaves - centre) / octaves) ** 2).exp() + 1e-6

    def _crop(self, inputs: list[Tensor]) -> list[Tensor]:
        """At a random place, and read faster or slower, as at another heart rate."""
        last, reach = inputs[0].shape[1] - 1, math.log(self._params.stretch)
        speed = (self._uniform(-reach, reach) * self._chance(0.8)).exp().clamp(max=last / self._length)
        place = self._uniform(0, 1) * (last - speed * self._length) + speed * self._time
        place = torch.where(speed == 1, place.floor(), place).clamp(min=0)
        before = place.long()
        log_mel = _take(inputs[0], before).lerp(_take(inputs[0], before + 1), place - before)
        return [log_mel, *(_take(phase, place.round().long()) for phase in inputs[1:])]

    def _reshape(self, log_mel: Tensor) -> Tensor:
        """Another pitch, and pauses that lie deeper or shallower under the heart sounds."""
        bands = torch.arange(log_mel.shape[2], device=self._device)
        read = ((bands + 1) * _PITCH ** self._uniform(-1, 1) - 1).clamp(0, len(bands) - 1)
        log_mel = log_mel @ (1 - (read - bands[:, None]).abs()).clamp(min=0)
        loud = log_mel.amax(1, keepdim=True)
        return loud.lerp(log_mel, torch.where(self._chance(0.5), self._uniform(0.85, 1.35), 1))

    def _ringing(self, power: Tensor) -> Tensor:
        """Tubes, rooms and filters give every sound a tail."""
        lag = torch.arange(_TAIL_FRAMES, device=self._device) / self._frame_hz
        weights = self._chance(0.3) * _decibels(self._uniform(-14, -2)) * (-lag / self._uniform(0.008, 0.03)).exp()
        rung = power.clone()
        for frames in range(1, min(_TAIL_FRAMES, self._length)):
            rung[:, frames:].addcmul_(power[:, :-frames], weights[..., frames - 1 : frames])
        return rung

    def _gated(self, power: Tensor, usual: Tensor) -> Tensor:
        """A stethoscope's noise reduction silences what is quiet."""
        return power * (power / (power + usual * self._chance(0.15) * _decibels(self._uniform(-5, 5)))).square()

    def _response(self) -> Tensor:
        """A tilt, two resonances, and sometimes a steep edge, such as a codec's or a digital filter's."""
        level = self._uniform(-4, 5) * self._octaves
        for _ in range(2):
            level = level + self._uniform(-8, 8) * self._bump(self._uniform(5, 9.6), self._uniform(0.4, 1.2))
        level = level - self._chance(0.25) * self._uniform(12, 40) * (self._octaves - self._uniform(7.8, 9.3)).relu()
        return _decibels(level - level.amax(2, keepdim=True))

    def _noise(self, usual: Tensor) -> Tensor:
        """Steady noise, and swells and knocks that keep no time with the heart."""
        noise = usual * self._chance(0.3) * _decibels(self._uniform(-12, 2))
        for share, shortest_s, longest_s in ((0.3, 0.15, 0.6), (0.3, 0.02, 0.1)):
            distance = (self._time - self._uniform(0, self._length, 2)) / self._frame_hz
            swell = (-((distance / self._uniform(shortest_s, longest_s, 2)) ** 2).clamp(max=30)).exp()
            colour = usual * self._bump(self._uniform(5.5, 9.5), self._uniform(0.4, 1.5))
            level = self._chance(share) * _decibels(self._uniform(3, 24))
            noise = noise + swell.sum(2, keepdim=True) * (colour * level)
        return noise * self._speckle()

    def _murmur(self, power: Tensor, usual: Tensor, phase: Tensor) -> Tensor:
        """Band noise in the same part of every beat, from just audible to as loud as the heart sounds."""
        kinds = torch.tensor(_MURMURS, device=self._device)[self._uniform(0, len(_MURMURS) - 1e-3).long()[:, 0]]
        start, peak, end = (kinds[..., :3] + self._uniform(-0.1, 0.1, 3)).split(1, dim=2)
        since = (phase - start) % 4
        ramp = torch.minimum(since / (peak - start), (end - start - since) / (end - peak)).relu() * (phase >= 0)
        colour = self._bump(kinds[..., 3:].log2() + self._uniform(-0.6, 0.6), self._uniform(0.3, 0.8))
        colour = colour * usual ** self._uniform(0.2, 0.8)
        audible = _decibels(self._uniform(9, 30)) / (colour / (usual + 1e-3)).amax(2, keepdim=True)
        loudest = power.sum(2, keepdim=True).amax(1, keepdim=True) / colour.sum(2, keepdim=True) / 3
        return ramp ** self._uniform(0.7, 2) * (colour * torch.minimum(audible, loudest)) * self._speckle()

    def _extra_sound(self, power: Tensor, phase: Tensor) -> Tensor:
        """A faint echo of S1 or S2, like a split, a click or a gallop: in time with the heart, and no murmur."""
        state = 2 * self._chance(0.5)
        delay = (self._uniform(0.04, 0.16) * self._frame_hz).round().long() * torch.where(self._chance(0.25), -1, 1)
        sound = power * ((phase > state) & (phase < state + 0.8))
        level = self._chance(0.15) * _decibels(self._uniform(-18, -4)) * (self._hertz / 60) ** self._uniform(-2, 0)
        return _take(sound, (self._time - delay) % self._length) * level

    def _encoded(self, power: Tensor) -> Tensor:
        """The errors of few bits or a lossy codec: in each band's level, as a hiss, and as a hiss with each sound."""
        hiss = _decibels(self._uniform(-42, -26)) + power.mean(2, keepdim=True) * _decibels(self._uniform(-45, -28))
        return power * (1 + self._uniform(0, 0.25) * torch.randn_like(power)).abs() + hiss * self._speckle()

    def _shorten(self, inputs: list[Tensor]) -> list[Tensor]:
        """Some become a clip of a second or more, repeated as a short recording is in prediction."""
        shortest = min(self._frame_hz, self._length)
        period = torch.where(self._chance(_SHORT_CLIPS), self._uniform(shortest, self._length), self._length).long()
        return [_take(values, self._time % period) for values in inputs]


def _take(values: Tensor, frames: Tensor) -> Tensor:
    """The frames (examples, time, 1) of `values` (examples or one, time, width)."""
    first = torch.arange(len(values), device=values.device)[:, None, None] * values.shape[1]
    return values.flatten(0, 1).index_select(0, (first + frames).flatten()).view(*frames.shape[:2], -1)
