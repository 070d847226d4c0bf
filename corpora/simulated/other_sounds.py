"""A seeded generator of what a microphone hears when it is not on a chest."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ

# The ranges that are drawn from.
_BREATHS_HZ = (0.18, 0.9)
_KNOCK_GAP_S = (0.1, 1.5)
_TONE_PITCH_HZ = (30, 900)
_VOICE_PITCH_HZ = (75, 330)
_TUNE_LOWEST_HZ = (110, 450)
_BASS_LOWEST_HZ = (40, 90)
_TEMPO_BPM = (55, 170)

_FORMANTS_HZ = (480, 1250)
_MAX_HARMONICS = 14
_MAJOR_CHORD_SEMITONES = [0, 4, 7]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number between `low` and `high` whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wander(count: int, hertz: float, rng: Generator) -> np.ndarray:
    """Return a smooth random curve with a spread near one, which turns about `hertz` times a second."""
    knots = rng.normal(size=int(count / RATE_HZ * hertz) + 3)
    return np.interp(np.arange(count) * hertz / RATE_HZ + rng.random(), np.arange(len(knots)), knots)


def _coloured(sound: np.ndarray, rng: Generator) -> np.ndarray:
    """Filter `sound` with a random spectral slope and up to two resonances or dips."""
    octaves = np.log2(np.fft.rfftfreq(len(sound), 1 / RATE_HZ) + 10)
    decibels = rng.uniform(-14, 3) * octaves
    for _ in range(rng.integers(3)):
        decibels += rng.uniform(-15, 25) * np.exp(-(((octaves - rng.uniform(5, 10)) / rng.uniform(0.1, 1)) ** 2))
    return np.fft.irfft(np.fft.rfft(sound) * 10 ** ((decibels - decibels.max()) / 20), len(sound))


def _voice(pitch_hz: np.ndarray, level: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the harmonics of a changing pitch, each at the level that `level` gives its frequency."""
    phase = np.cumsum(pitch_hz) * 2 * np.pi / RATE_HZ
    sound = np.zeros(len(pitch_hz))
    for harmonic in range(1, min(_MAX_HARMONICS, int(RATE_HZ / 2 / pitch_hz.min())) + 1):
        hertz = harmonic * pitch_hz
        sound += level(hertz) * (hertz < RATE_HZ / 2) * np.sin(harmonic * phase)
    return sound


def _add(sound: np.ndarray, start_s: float, part: np.ndarray) -> None:
    """Add `part` to `sound` in place, as far as it fits."""
    room = sound[round(start_s * RATE_HZ) :][: len(part)]
    room += part[: len(room)]


def _decay(seconds: float) -> np.ndarray:
    """Return an envelope with a short attack and an exponential decay of this time constant."""
    times = np.arange(max(8, round(5 * seconds * RATE_HZ))) / RATE_HZ
    return np.exp(-times / seconds) * np.minimum(1, (times + 1 / RATE_HZ) / 0.003)


def _noise(count: int, rng: Generator) -> np.ndarray:
    return _coloured(rng.normal(size=count), rng) * np.exp(rng.uniform(0, 0.4) * _wander(count, 1, rng))


def _rustle(count: int, rng: Generator) -> np.ndarray:
    """Wind, breath, traffic, and cloth on the microphone."""
    swell = rng.uniform(0.3, 1.4) * _wander(count, log_uniform(rng, 0.5, 15), rng)
    breath = rng.choice([0, 1.5]) * np.sin(2 * np.pi * (rng.uniform(0.2, 0.6) * np.arange(count) / RATE_HZ))
    return _coloured(rng.normal(size=count), rng) * np.exp(swell + breath)


def _breathing(count: int, rng: Generator) -> np.ndarray:
    """Lungs through a stethoscope: in and out, perhaps with crackles or a wheeze."""
    times = np.arange(count) / RATE_HZ
    cycle = (log_uniform(rng, *_BREATHS_HZ) * times + 0.04 * _wander(count, 0.5, rng) + rng.random()) % 1
    turn = rng.uniform(0.3, 0.5)
    breath_in = np.sin(np.pi * np.minimum(cycle / turn, 1)).clip(0)
    breath_out = np.sin(np.pi * ((cycle - turn) / rng.uniform(0.3, 1 - turn)).clip(0, 1)).clip(0)
    flow = breath_in ** rng.uniform(0.5, 2) + rng.uniform(0.1, 1.2) * breath_out
    sound = rng.normal(size=count) * (flow + log_uniform(rng, 0.02, 0.4))
    if rng.random() < 0.25:  # Rhonchi and pleural rubs flutter.
        sound *= np.exp(rng.uniform(0.4, 1.2) * _wander(count, log_uniform(rng, 10, 60), rng))
    if rng.random() < 0.5:
        clicks = (rng.random(count) < log_uniform(rng, 5, 60) / RATE_HZ * flow) * rng.lognormal(2, 0.8, count)
        sound += np.convolve(clicks, np.sin(np.linspace(0, 3 * np.pi, rng.integers(6, 40))))[:count]
    sound = _coloured(sound, rng)
    if rng.random() < 0.4:  # Between breaths, an edited teaching recording is all but silent.
        sound *= flow + log_uniform(rng, 0.01, 0.3)
    if rng.random() < 0.4:
        pitch = log_uniform(rng, 60, 600) * np.exp(0.08 * _wander(count, 3, rng))
        wheeze = _voice(pitch, lambda hertz: (hertz / pitch) ** -2.0) * (breath_in, breath_out)[rng.integers(2)]
        sound += wheeze * sound.std() * log_uniform(rng, 0.5, 4)
    return sound


def _knocks(count: int, rng: Generator) -> np.ndarray:
    """Bumps at random times, or the even clicks of a clock or a machine."""
    even = rng.random() < 0.35
    gap_s = log_uniform(rng, *_KNOCK_GAP_S)
    ring_s = log_uniform(rng, 0.001, 0.008 if even else 0.08)
    sound = np.zeros(count)
    start_s = 0.0
    while True:
        start_s += gap_s if even else rng.exponential(gap_s)
        if start_s >= count / RATE_HZ:
            break
        envelope = _decay(ring_s if even else ring_s * log_uniform(rng, 0.5, 2))
        knock = envelope * rng.normal(size=len(envelope))
        if not even:
            knock *= rng.lognormal(0, 0.9)
        _add(sound, start_s, knock)
    return sound if even else _coloured(sound, rng)


def _handling(count: int, rng: Generator) -> np.ndarray:
    """A chest piece that is placed, moved or lifted: dull bumps and scrapes, over a rubbing that swells and fades."""
    strokes = (rng.random(count) < log_uniform(rng, 1, 10) / RATE_HZ) * rng.lognormal(0, rng.uniform(0.3, 1.2), count)
    bumps = np.convolve(strokes, _decay(log_uniform(rng, 0.015, 0.15)))[:count]
    rubbing = log_uniform(rng, 0.01, 0.4) * np.exp(rng.uniform(0, 1) * _wander(count, log_uniform(rng, 1, 12), rng))
    over_corner = np.fft.rfftfreq(count, 1 / RATE_HZ) / log_uniform(rng, 50, 800)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=count)) / (1 + over_corner ** rng.uniform(1, 8)), count)
    return noise * (bumps + rubbing)


def _tones(count: int, rng: Generator) -> np.ndarray:
    """Hum, sirens, sweeps and beeps."""
    times = np.arange(count) / RATE_HZ
    slope = rng.choice([0.5, 1, 2, 9])
    centre_hz = log_uniform(rng, *_TONE_PITCH_HZ)
    sweep = rng.choice([0, 0, 0.1, 0.6]) * _wander(count, rng.uniform(0.1, 3), rng)
    pitch = centre_hz * np.exp(sweep)
    sound = _voice(pitch, lambda hertz: (hertz / pitch) ** -slope)
    if rng.random() < 0.4 and pitch.mean() > 150:
        beeps = times * log_uniform(rng, 0.6, 5)
        duty_cycle = rng.uniform(0.1, 0.8)
        sound *= beeps % 1 < duty_cycle
    elif rng.random() < 0.3:
        sound *= 1 + rng.random() * np.sin(2 * np.pi * log_uniform(rng, 0.5, 8) * times)
    return sound


def _vowels(count: int, rng: Generator) -> np.ndarray:
    """A pitched voice, or a whisper, under two moving formants."""
    formants = [centre * np.exp(0.3 * _wander(count, 7, rng)) for centre in _FORMANTS_HZ]
    if rng.random() < 0.2:
        phase = np.cumsum(formants[0]) * 2 * np.pi / RATE_HZ
        sound = _wander(count, rng.uniform(100, 400), rng) * np.sin(phase) + 0.2 * rng.normal(size=count)
    else:
        pitch = log_uniform(rng, *_VOICE_PITCH_HZ) * np.exp(rng.uniform(0.01, 0.2) * _wander(count, 4, rng))
        tilt = rng.uniform(0, 1.8)

        def level(hertz: np.ndarray) -> np.ndarray:
            resonance = sum(1 / np.hypot(1, (hertz - formant) / 70) for formant in formants)
            return (hertz / 200) ** -tilt * resonance

        sound = _voice(pitch, level)
        sound += sound.std() * log_uniform(rng, 0.01, 0.4) * rng.normal(size=count)
    return sound / sound.std()


def _spoken(count: int, length_s: Callable[[], float], pause_s: Callable[[], float], rng: Generator) -> np.ndarray:
    voiced, hissed = np.zeros(count), np.zeros(count)
    start_s = 0.0
    while start_s < count / RATE_HZ:
        seconds = length_s()
        shape = np.hanning(round(seconds * RATE_HZ)) ** rng.uniform(0.2, 1.5)
        _add(voiced, start_s, shape * rng.lognormal(0, 0.3) * np.linspace(1, rng.uniform(0.1, 1), len(shape)))
        _add(hissed, start_s + 0.8 * seconds, shape[::2] * rng.choice([0, 0.03, 0.15]))
        start_s += seconds + pause_s()
    return _vowels(count, rng) * voiced + rng.normal(size=count) * hissed


def _speech(count: int, rng: Generator) -> np.ndarray:
    pace = rng.uniform(0.7, 1.5)
    long_pause_share = rng.uniform(0.05, 0.5)

    def pause_s() -> float:
        short_s = rng.uniform(-0.04, 0.06)
        is_long = rng.random() < long_pause_share
        extra_s = rng.uniform(0.1, 0.8)
        return short_s + extra_s if is_long else short_s

    return _spoken(count, lambda: rng.uniform(0.08, 0.3) * pace, pause_s, rng)


def _counting(count: int, rng: Generator) -> np.ndarray:
    """Single words at an even pace, which is that of a pulse."""
    word_s = rng.uniform(0.15, 0.5)
    gap_s = rng.uniform(0.1, 0.8)
    return _spoken(count, lambda: word_s * rng.uniform(0.8, 1.2), lambda: gap_s * rng.uniform(0.8, 1.2), rng)


def _notes(count: int, beat_s: float, lowest_hz: float, rng: Generator) -> np.ndarray:
    slope = rng.choice([0.7, 1, 2, 9])
    plucked = rng.random() < 0.6
    ring_s = log_uniform(rng, 0.08, 0.6)
    lengths_in_beats = rng.choice([0.5, 1, 1, 2], rng.integers(1, 4))
    chord = _MAJOR_CHORD_SEMITONES[: rng.choice([1, 1, 3])]
    sound = np.zeros(count)
    start_s = 0.0
    while start_s < count / RATE_HZ:
        seconds = beat_s * rng.choice(lengths_in_beats)
        semitone = rng.integers(13)
        held = round(seconds * RATE_HZ)
        envelope = _decay(ring_s)[: 2 * held] if plucked else np.hanning(held) ** rng.uniform(0.1, 1)
        for pitch in lowest_hz * 2 ** ((semitone + np.array(chord)) / 12):
            tone = _voice(np.full(len(envelope), pitch), lambda hertz, pitch=pitch: (hertz / pitch) ** -slope)  # type: ignore[misc]
            _add(sound, start_s, envelope * tone)
        start_s += seconds
    return sound / (sound.std() or 1)


def _music(count: int, rng: Generator) -> np.ndarray:
    """A tune, perhaps over a bass and drums."""
    beat_s = 60 / rng.uniform(*_TEMPO_BPM)
    sound = _notes(count, beat_s, log_uniform(rng, *_TUNE_LOWEST_HZ), rng)
    if rng.random() < 0.5:
        sound += log_uniform(rng, 0.3, 2) * _notes(count, beat_s, rng.uniform(*_BASS_LOWEST_HZ), rng)
    if rng.random() < 0.5:
        envelope = _decay(rng.uniform(0.03, 0.12))
        level = log_uniform(rng, 1, 10)
        kick = envelope * _voice(rng.uniform(45, 80) * (1 + rng.random() * envelope), lambda hertz: hertz**-3.0)
        snare = envelope * rng.normal(size=len(envelope)) * rng.choice([0, 0.2, 0.6])
        kick = kick / np.abs(kick).max()
        for beat in range(int(count / RATE_HZ / beat_s) + 1):
            drums = kick + snare if beat % 2 else kick
            _add(sound, beat * beat_s, level * drums)
    return sound


KINDS = {
    "noise": _noise,
    "rustle": _rustle,
    "breathing": _breathing,
    "knocks": _knocks,
    "handling": _handling,
    "tones": _tones,
    "speech": _speech,
    "counting": _counting,
    "music": _music,
}


def other_sound(kind: str, seconds: float, seed: int) -> np.ndarray:
    """Return a sound of one of `KINDS` at `RATE_HZ` with a peak of one, in a room with its own echo and noise."""
    rng = np.random.default_rng(seed)
    count = round(seconds * RATE_HZ)
    sound = KINDS[kind](count, rng)
    if rng.random() < 0.4:
        echo = _decay(rng.uniform(0.01, 0.1))
        sound = sound + np.convolve(sound, echo * rng.normal(size=len(echo)) * rng.uniform(0.02, 0.2))[:count]
    room = _noise(count, rng)
    sound = sound / (sound.std() or 1) + log_uniform(rng, 0.001, 1) * room / room.std()
    return (sound / np.abs(sound).max()).astype(np.float32)


BAND_NOISE_KINDS = ("steady", "hum", "swelling", "knocks")


def band_noise(
    kind: str, count: int, band_pass: Callable[[np.ndarray, float, float, int], np.ndarray], rng: Generator
) -> np.ndarray:
    """Return `count` samples of noise in a random band: steady, with a hum, swelling, or with knocks at random times.

    The segmenter learns from these what is no heartbeat. `band_pass` takes samples, two band edges and the
    sample rate; the caller passes it because the filters lie in `features`, which this package may not import.
    """
    low_hz = rng.choice([0, 20, 50, 150])
    white = rng.normal(size=count)
    width_hz = rng.choice([25, 60, 200, 800])
    noise = band_pass(white, low_hz, low_hz + width_hz, RATE_HZ)
    times = np.arange(count) / RATE_HZ
    if kind == "hum":
        noise += rng.uniform(1, 30) * noise.std() * np.sin(2 * np.pi * rng.uniform(40, 400) * times)
    elif kind == "swelling":
        knots_s = np.arange(0, times[-1] + 1, rng.uniform(0.1, 0.8))
        log_levels = rng.normal(0, rng.uniform(0.3, 1.5), len(knots_s))
        noise *= np.exp(np.interp(times, knots_s, log_levels))
    elif kind == "knocks":
        knocks_per_s = rng.uniform(0.2, 3)
        knocks_s = rng.uniform(0, times[-1], 1 + rng.poisson(knocks_per_s * times[-1]))
        noise *= 1 + sum(rng.uniform(2, 20) * np.exp(-(((times - at) / 0.03) ** 2)) for at in knocks_s)
    return noise.astype(np.float32)
