"""A seeded generator of signals that follow the heart and are no sound of it. Recorders store them beside the sound."""

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import log_uniform
from pcgflow.corpora.simulated.varied_hearts import band_noise

_TIMES_S = np.arange(-0.4, 1.2, 1 / RATE_HZ)
"""Of one beat, from its R wave."""
_RECORDER_RATES_HZ = (125, 250, 360, 500, 1000, 2000)


def _wave(at_s: float, width_s: float, height: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((_TIMES_S - at_s) / width_s) ** 2)


def _ecg(systole_s: float, rng: Generator) -> np.ndarray:
    """P, Q, R, S and T as any lead may see them, at times with a notch or a pacemaker's spike."""
    width_s = log_uniform(rng, 0.005, 0.02)
    beat = _wave(-rng.uniform(0.12, 0.2), rng.uniform(0.012, 0.03), rng.uniform(-0.05, 0.25))
    for place, height in ((-1, -0.4 * rng.random()), (0, rng.uniform(0.1, 1)), (1, -(rng.random() ** 2))):
        beat += _wave(place * width_s * rng.uniform(1.5, 3), width_s * log_uniform(rng, 0.6, 1.5), height)
    for _ in range(rng.integers(4)):
        beat += _wave(rng.normal(0, 2 * width_s), log_uniform(rng, 0.001, 0.008), rng.normal(0, 0.08))
    for _ in range(2):
        beat += _wave(systole_s * rng.uniform(0.75, 0.95), rng.uniform(0.02, 0.06), rng.uniform(-0.15, 0.35))
    return beat + _wave(-3 * width_s, 0.0007, rng.random() < 0.05)


def _pulse(systole_s: float, rng: Generator) -> np.ndarray:
    """The pressure or the volume of an artery: a steep rise, the notch where the valve shuts, and a slow fall."""
    since_s = _TIMES_S.clip(0)
    rise = 1 - np.exp(-((since_s / log_uniform(rng, 0.025, 0.12)) ** rng.uniform(1.2, 3)))
    beat = rise * np.exp(-since_s / rng.uniform(0.15, 0.4)) * (1 - since_s / since_s[-1])
    notch = _wave(systole_s, log_uniform(rng, 0.006, 0.04), -rng.uniform(0, 0.15))
    return beat + notch + _wave(systole_s + 0.08, 0.05, rng.uniform(0, 0.25))


def _accelerometer(systole_s: float, rng: Generator) -> np.ndarray:
    """The chest wall's slow swings as the valves open and shut, mostly below what can be heard."""
    beat, pitch_hz = np.zeros(len(_TIMES_S)), log_uniform(rng, 7, 24)
    for at_s, height in ((0.05, 1), (systole_s, rng.uniform(0.2, 0.9)), (systole_s / 2, rng.uniform(0, 0.3))):
        swing = np.cos(2 * np.pi * (pitch_hz * rng.uniform(0.8, 1.3) * _TIMES_S + rng.random()))
        ring = np.exp(-(_TIMES_S - at_s).clip(0) / rng.uniform(0.02, 0.08)) * (at_s < _TIMES_S)
        beat += swing * (height * ring if rng.random() < 0.25 else _wave(at_s, rng.uniform(0.018, 0.055), height))
    return beat


KINDS = {"ecg": _ecg, "pulse": _pulse, "accelerometer": _accelerometer}


def trace(kind: str, seconds: float, rng: Generator) -> np.ndarray:
    """Return a signal of one of `KINDS` at `RATE_HZ`, with a recorder's noise, band and steps."""
    count, cycle_s = round((seconds + 2) * RATE_HZ), 60 / log_uniform(rng, 42, 170)
    cycles = cycle_s * np.exp(rng.choice([0.01, 0.04, 0.2]) * rng.normal(size=round(2 * (seconds + 2) / cycle_s)))
    places = np.round(cycles.cumsum() * RATE_HZ).astype(int)
    strokes = np.zeros(count)
    strokes[places[places < count]] = np.exp(rng.uniform(0, 0.15) * rng.normal(size=np.sum(places < count)))
    beat = KINDS[kind](min(0.36 * cycle_s**0.45, 0.5 * cycle_s), rng)
    signal = np.fft.irfft(np.fft.rfft(strokes) * np.fft.rfft(beat, count), count)
    signal /= np.abs(signal).max()

    noise = log_uniform(rng, 1e-4, 0.03) * band_noise(count, log_uniform(rng, 10, 300), rng.uniform(1, 4), rng)
    mains = np.sin(2 * np.pi * rng.choice([50, 60]) * np.arange(count) / RATE_HZ)
    signal += noise * (0.1 if kind == "pulse" else 1) + rng.choice([0, 0, log_uniform(rng, 1e-3, 0.05)]) * mains
    hertz, steps = np.fft.rfftfreq(count, 1 / RATE_HZ), log_uniform(rng, 100, 30_000)
    signal = np.fft.irfft(np.fft.rfft(signal) / np.hypot(1, (hertz / log_uniform(rng, 35, 900)) ** 3), count)
    signal = np.fft.rfft(np.round(signal * steps) / steps) * (hertz < rng.choice(_RECORDER_RATES_HZ) / 2)
    return np.fft.irfft(signal, count)[-round(seconds * RATE_HZ) :].astype(np.float32)
