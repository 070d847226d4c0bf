"""A seeded generator of what a microphone hears when it is not on a chest."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wander(count: int, hertz: float, rng: Generator) -> np.ndarray:
    """A smooth random curve with a spread near one, which turns about `hertz` times a second."""
    knots = rng.normal(size=int(count / RATE_HZ * hertz) + 3)
    return np.interp(np.arange(count) * hertz / RATE_HZ + rng.random(), np.arange(len(knots)), knots)


def _coloured(sound: np.ndarray, rng: Generator) -> np.ndarray:
    octaves = np.log2(np.fft.rfftfreq(len(sound), 1 / RATE_HZ) + 10)
    decibels = rng.uniform(-14, 3) * octaves
    for _ in range(rng.integers(3)):
        decibels += rng.uniform(-15, 25) * np.exp(-(((octaves - rng.uniform(5, 10)) / rng.uniform(0.1, 1)) ** 2))
    return np.fft.irfft(np.fft.rfft(sound) * 10 ** ((decibels - decibels.max()) / 20), len(sound))


def _voice(pitch_hz: np.ndarray, level: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The harmonics of a changing pitch, each at the level that `level` gives its frequency."""
    turns, sound = np.cumsum(pitch_hz) * 2 * np.pi / RATE_HZ, np.zeros(len(pitch_hz))
    for harmonic in range(1, min(14, int(RATE_HZ / 2 / pitch_hz.min())) + 1):
        hertz = harmonic * pitch_hz
        sound += level(hertz) * (hertz < RATE_HZ / 2) * np.sin(harmonic * turns)
    return sound


def _add(sound: np.ndarray, start_s: float, part: np.ndarray) -> None:
    room = sound[round(start_s * RATE_HZ) :][: len(part)]
    room += part[: len(room)]


def _decay(seconds: float) -> np.ndarray:
    times = np.arange(max(8, round(5 * seconds * RATE_HZ))) / RATE_HZ
    return np.exp(-times / seconds) * np.minimum(1, (times + 1 / RATE_HZ) / 0.003)


def _noise(count: int, rng: Generator) -> np.ndarray:
    return _coloured(rng.normal(size=count), rng) * np.exp(rng.uniform(0, 0.4) * _wander(count, 1, rng))


def _rustle(count: int, rng: Generator) -> np.ndarray:
    """Wind, breath, traffic, and cloth on the microphone."""
    swell = rng.uniform(0.3, 1.4) * _wander(count, _log_uniform(rng, 0.5, 15), rng)
    breath = rng.choice([0, 1.5]) * np.sin(2 * np.pi * (rng.uniform(0.2, 0.6) * np.arange(count) / RATE_HZ))
    return _coloured(rng.normal(size=count), rng) * np.exp(swell + breath)


def _knocks(count: int, rng: Generator) -> np.ndarray:
    """Bumps at random times, or the even clicks of a clock or a machine."""
    sound, start_s, even = np.zeros(count), 0.0, rng.random() < 0.35
    gap_s, ring_s = _log_uniform(rng, 0.1, 1.5), _log_uniform(rng, 0.001, 0.008 if even else 0.08)
    while (start_s := start_s + (gap_s if even else rng.exponential(gap_s))) < count / RATE_HZ:
        envelope = _decay(ring_s * (1 if even else _log_uniform(rng, 0.5, 2)))
        _add(sound, start_s, envelope * rng.normal(size=len(envelope)) * (1 if even else rng.lognormal(0, 0.9)))
    return sound if even else _coloured(sound, rng)


def _tones(count: int, rng: Generator) -> np.ndarray:
    """Hum, sirens, sweeps and beeps."""
    times, slope = np.arange(count) / RATE_HZ, rng.choice([0.5, 1, 2, 9])
    pitch = _log_uniform(rng, 30, 900) * np.exp(rng.choice([0, 0, 0.1, 0.6]) * _wander(count, rng.uniform(0.1, 3), rng))
    sound = _voice(pitch, lambda hertz: (hertz / pitch) ** -slope)
    if rng.random() < 0.4 and pitch.mean() > 150:
        sound *= (times * _log_uniform(rng, 0.6, 5)) % 1 < rng.uniform(0.1, 0.8)
    elif rng.random() < 0.3:
        sound *= 1 + rng.random() * np.sin(2 * np.pi * _log_uniform(rng, 0.5, 8) * times)
    return sound


def _vowels(count: int, rng: Generator) -> np.ndarray:
    """A pitched voice, or a whisper, under two moving formants."""
    formants = [centre * np.exp(0.3 * _wander(count, 7, rng)) for centre in (480, 1250)]
    if rng.random() < 0.2:
        turns = np.cumsum(formants[0]) * 2 * np.pi / RATE_HZ
        sound = _wander(count, rng.uniform(100, 400), rng) * np.sin(turns) + 0.2 * rng.normal(size=count)
    else:
        pitch = _log_uniform(rng, 75, 330) * np.exp(rng.uniform(0.01, 0.2) * _wander(count, 4, rng))
        tilt = rng.uniform(0, 1.8)
        sound = _voice(pitch, lambda hz: (hz / 200) ** -tilt * sum(1 / np.hypot(1, (hz - f) / 70) for f in formants))
        sound += sound.std() * _log_uniform(rng, 0.01, 0.4) * rng.normal(size=count)
    return sound / sound.std()


def _spoken(count: int, length_s: Callable[[], float], pause_s: Callable[[], float], rng: Generator) -> np.ndarray:
    voiced, hissed, start_s = np.zeros(count), np.zeros(count), 0.0
    while start_s < count / RATE_HZ:
        seconds = length_s()
        shape = np.hanning(round(seconds * RATE_HZ)) ** rng.uniform(0.2, 1.5)
        _add(voiced, start_s, shape * rng.lognormal(0, 0.3) * np.linspace(1, rng.uniform(0.1, 1), len(shape)))
        _add(hissed, start_s + 0.8 * seconds, shape[::2] * rng.choice([0, 0.03, 0.15]))
        start_s += seconds + pause_s()
    return _vowels(count, rng) * voiced + rng.normal(size=count) * hissed


def _speech(count: int, rng: Generator) -> np.ndarray:
    pace, pauses = rng.uniform(0.7, 1.5), rng.uniform(0.05, 0.5)

    def pause_s() -> float:
        return rng.uniform(-0.04, 0.06) + (rng.random() < pauses) * rng.uniform(0.1, 0.8)

    return _spoken(count, lambda: rng.uniform(0.08, 0.3) * pace, pause_s, rng)


def _counting(count: int, rng: Generator) -> np.ndarray:
    """Single words at an even pace, which is that of a pulse."""
    word_s, gap_s = rng.uniform(0.15, 0.5), rng.uniform(0.1, 0.8)
    return _spoken(count, lambda: word_s * rng.uniform(0.8, 1.2), lambda: gap_s * rng.uniform(0.8, 1.2), rng)


def _notes(count: int, beat_s: float, lowest_hz: float, rng: Generator) -> np.ndarray:
    sound, start_s, slope = np.zeros(count), 0.0, rng.choice([0.7, 1, 2, 9])
    plucked, ring_s = rng.random() < 0.6, _log_uniform(rng, 0.08, 0.6)
    lengths, chord = rng.choice([0.5, 1, 1, 2], rng.integers(1, 4)), [0, 4, 7][: rng.choice([1, 1, 3])]
    while start_s < count / RATE_HZ:
        seconds, step = beat_s * rng.choice(lengths), rng.integers(13)
        held = round(seconds * RATE_HZ)
        envelope = _decay(ring_s)[: 2 * held] if plucked else np.hanning(held) ** rng.uniform(0.1, 1)
        for pitch in lowest_hz * 2 ** ((step + np.array(chord)) / 12):
            tone = _voice(np.full(len(envelope), pitch), lambda hertz, pitch=pitch: (hertz / pitch) ** -slope)  # type: ignore[misc]
            _add(sound, start_s, envelope * tone)
        start_s += seconds
    return sound / (sound.std() or 1)


def _music(count: int, rng: Generator) -> np.ndarray:
    """A tune, perhaps over a bass and drums."""
    beat_s = 60 / rng.uniform(55, 170)
    sound = _notes(count, beat_s, _log_uniform(rng, 110, 450), rng)
    if rng.random() < 0.5:
        sound += _log_uniform(rng, 0.3, 2) * _notes(count, beat_s, rng.uniform(40, 90), rng)
    if rng.random() < 0.5:
        envelope, level = _decay(rng.uniform(0.03, 0.12)), _log_uniform(rng, 1, 10)
        kick = envelope * _voice(rng.uniform(45, 80) * (1 + rng.random() * envelope), lambda hertz: hertz**-3.0)
        snare = envelope * rng.normal(size=len(envelope)) * rng.choice([0, 0.2, 0.6])
        for beat in range(int(count / RATE_HZ / beat_s) + 1):
            _add(sound, beat * beat_s, level * (kick / np.abs(kick).max() + beat % 2 * snare))
    return sound


KINDS = {
    "noise": _noise,
    "rustle": _rustle,
    "knocks": _knocks,
    "tones": _tones,
    "speech": _speech,
    "counting": _counting,
    "music": _music,
}


def other_sound(kind: str, seconds: float, seed: int) -> np.ndarray:
    """Samples at `RATE_HZ` with a peak of one, in a room with its own echo and noise."""
    rng, count = np.random.default_rng(seed), round(seconds * RATE_HZ)
    sound = KINDS[kind](count, rng)
    if rng.random() < 0.4:
        echo = _decay(rng.uniform(0.01, 0.1))
        sound = sound + np.convolve(sound, echo * rng.normal(size=len(echo)) * rng.uniform(0.02, 0.2))[:count]
    room = _noise(count, rng)
    sound = sound / (sound.std() or 1) + _log_uniform(rng, 0.001, 1) * room / room.std()
    return (sound / np.abs(sound).max()).astype(np.float32)
