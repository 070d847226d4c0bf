"""A seeded generator of plausible phonocardiograms with known state boundaries."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import Span


@dataclass(frozen=True)
class Heart:
    rate_bpm: float = 72
    final_rate_bpm: float | None = None
    """The rate drifts linearly to this one."""
    irregularity: float = 0.02
    """SD of a cycle's length, as a share of it."""
    murmur: Literal["systolic", "diastolic"] | None = None
    murmur_level: float = 0.25
    third_sound: bool = False
    pitch_hz: float = 50
    s2_level: float = 0.75


@dataclass(frozen=True)
class Stethoscope:
    low_hz: float = 20
    high_hz: float = 700
    noise_level: float = 0.02
    hum_level: float = 0.0
    gain: float = 0.6


STETHOSCOPES = {
    "bell": Stethoscope(low_hz=15, high_hz=350, noise_level=0.03, gain=0.8),
    "diaphragm": Stethoscope(low_hz=45, high_hz=800, noise_level=0.02, hum_level=0.01, gain=0.3),
    "phone": Stethoscope(low_hz=30, high_hz=900, noise_level=0.06, gain=0.5),
}


def simulate(
    seconds: float, heart: Heart | None = None, stethoscope: Stethoscope | None = None, seed: int = 0
) -> tuple[np.ndarray, list[Span]]:
    """Samples at `RATE_HZ`, and the states that they hold."""
    heart, stethoscope = heart or Heart(), stethoscope or Stethoscope()
    rng = np.random.default_rng(seed)
    lead_s = 3.0  # Beats start before the recording does, so that it opens anywhere in a cycle.
    sound = np.zeros(round((seconds + 2 * lead_s) * RATE_HZ))
    turbulence = _band_noise(len(sound), 110, 420, rng)
    spans, start = [], rng.uniform(0, 2)
    while start < seconds + lead_s:
        rate = np.interp(start - lead_s, [0, seconds], [heart.rate_bpm, heart.final_rate_bpm or heart.rate_bpm])
        edges = start + _state_edges(60 / rate, 1 + np.clip(rng.normal(0, heart.irregularity), -0.3, 0.3))
        _add_beat(sound, turbulence, np.round(edges * RATE_HZ).astype(int), heart, rng)
        spans += [(edges[i] - lead_s, edges[i + 1] - lead_s, i) for i in range(4)]
        start = edges[-1]
    heard = _listen(sound, stethoscope, rng)[round(lead_s * RATE_HZ) :][: round(seconds * RATE_HZ)]
    states = [(max(0.0, float(a)), min(seconds, float(b)), state) for a, b, state in spans if b > 0 and a < seconds]
    return (stethoscope.gain * heard / np.abs(heard).max()).astype(np.float32), states


def _state_edges(cycle_s: float, stretch: float) -> np.ndarray:
    """Systole shortens with the square root of the cycle, and diastole absorbs the rest."""
    interval = min(0.36 * cycle_s**0.5, 0.5 * cycle_s)
    s1, s2 = min(0.12, 0.52 * interval), min(0.09, 0.42 * interval)
    return np.array([0, s1, interval, interval + s2, max(cycle_s * stretch, interval + s2 + 0.04)])


def _add_beat(
    sound: np.ndarray, turbulence: np.ndarray, edges: np.ndarray, heart: Heart, rng: np.random.Generator
) -> None:
    def thud(start: int, end: int, pitch_hz: float, level: float) -> None:
        times = np.arange(end - start) / RATE_HZ
        partials = sum(
            weight * np.sin(2 * np.pi * (ratio * pitch_hz * rng.uniform(0.95, 1.05) * times + rng.random()))
            for ratio, weight in ((1, 1), (1.7, 0.45), (2.6, 0.15))
        )
        sound[start:end] += level * rng.uniform(0.85, 1.15) * partials * signal.windows.tukey(end - start, 0.8)

    s1, systole, s2, diastole, end = edges
    thud(s1, systole, heart.pitch_hz, 1)
    thud(s2, diastole, 1.4 * heart.pitch_hz, heart.s2_level)
    if heart.third_sound:
        onset = diastole + min(round(0.08 * RATE_HZ), (end - diastole) // 3)
        thud(onset, min(end, onset + round(0.07 * RATE_HZ)), 0.75 * heart.pitch_hz, 0.35)
    if heart.murmur == "systolic":
        sound[systole:s2] += heart.murmur_level * turbulence[systole:s2] * signal.windows.tukey(s2 - systole, 0.7)
    elif heart.murmur == "diastolic":
        sound[diastole:end] += heart.murmur_level * turbulence[diastole:end] * np.linspace(1, 0, end - diastole)


def _band_noise(count: int, low_hz: float, high_hz: float, rng: np.random.Generator) -> np.ndarray:
    noise = signal.sosfilt(
        signal.butter(2, [low_hz, high_hz], "bandpass", fs=RATE_HZ, output="sos"), rng.normal(size=count)
    )
    return noise / noise.std()


def _listen(sound: np.ndarray, stethoscope: Stethoscope, rng: np.random.Generator) -> np.ndarray:
    times = np.arange(len(sound)) / RATE_HZ
    breathing = 1 + 0.15 * np.sin(2 * np.pi * (rng.uniform(0.2, 0.35) * times + rng.random()))
    noise = _band_noise(len(sound), 15, 120, rng) + 0.4 * rng.normal(size=len(sound))
    mixed = sound * breathing + stethoscope.noise_level * noise + stethoscope.hum_level * np.sin(2 * np.pi * 50 * times)
    response = signal.butter(1, [stethoscope.low_hz, stethoscope.high_hz], "bandpass", fs=RATE_HZ, output="sos")
    return signal.sosfiltfilt(response, mixed)
