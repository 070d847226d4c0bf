"""A seeded generator of plausible phonocardiograms with known state boundaries."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import Span

_LEAD_S = 3.0
"""Beats start this long before the recording does, so that it opens anywhere in a cycle."""
_MURMUR_BAND_HZ = (110, 420)
_RUMBLE_BAND_HZ = (15, 120)
_BREATHING_HZ = (0.2, 0.35)
_MAINS_HZ = 50
_PARTIALS = ((1, 1), (1.7, 0.45), (2.6, 0.15))
"""Each partial of a heart sound: its frequency as a multiple of the pitch, and its level."""


@dataclass(frozen=True)
class Heart:
    """These settings describe a simulated heart. Levels are relative to S1."""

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
    """These settings describe what a device adds: its pass band, noise, mains hum and peak level."""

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
    """Return samples at `RATE_HZ`, and the spans of the states that they hold."""
    heart = heart or Heart()
    stethoscope = stethoscope or Stethoscope()
    rng = np.random.default_rng(seed)
    sound = np.zeros(round((seconds + 2 * _LEAD_S) * RATE_HZ))
    turbulence = _band_noise(len(sound), *_MURMUR_BAND_HZ, rng)
    spans = []
    start_s = rng.uniform(0, 2)
    while start_s < seconds + _LEAD_S:
        rate_bpm = np.interp(start_s - _LEAD_S, [0, seconds], [heart.rate_bpm, heart.final_rate_bpm or heart.rate_bpm])
        stretch = 1 + np.clip(rng.normal(0, heart.irregularity), -0.3, 0.3)
        edges = start_s + _state_edges(60 / rate_bpm, stretch)
        _add_beat(sound, turbulence, np.round(edges * RATE_HZ).astype(int), heart, rng)
        spans += [(edges[state] - _LEAD_S, edges[state + 1] - _LEAD_S, state) for state in range(4)]
        start_s = edges[-1]
    first = round(_LEAD_S * RATE_HZ)
    recorded = _through_stethoscope(sound, stethoscope, rng)[first : first + round(seconds * RATE_HZ)]
    states = [
        (max(0.0, float(start)), min(seconds, float(end)), state)
        for start, end, state in spans
        if end > 0 and start < seconds
    ]
    return (stethoscope.gain * recorded / np.abs(recorded).max()).astype(np.float32), states


def _state_edges(cycle_s: float, stretch: float) -> np.ndarray:
    """Return the onsets of the four states and the end of the cycle, in seconds.

    Systole shortens with the square root of the cycle, and diastole absorbs the rest.
    """
    interval = min(0.36 * cycle_s**0.5, 0.5 * cycle_s)
    s1 = min(0.12, 0.52 * interval)
    s2 = min(0.09, 0.42 * interval)
    return np.array([0, s1, interval, interval + s2, max(cycle_s * stretch, interval + s2 + 0.04)])


def _add_beat(
    sound: np.ndarray, turbulence: np.ndarray, edges: np.ndarray, heart: Heart, rng: np.random.Generator
) -> None:
    def thud(start: int, end: int, pitch_hz: float, level: float) -> None:
        times = np.arange(end - start) / RATE_HZ
        partials = sum(
            weight * np.sin(2 * np.pi * (ratio * pitch_hz * rng.uniform(0.95, 1.05) * times + rng.random()))
            for ratio, weight in _PARTIALS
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
    band = signal.butter(2, [low_hz, high_hz], "bandpass", fs=RATE_HZ, output="sos")
    noise = signal.sosfilt(band, rng.normal(size=count))
    return noise / noise.std()


def _through_stethoscope(sound: np.ndarray, stethoscope: Stethoscope, rng: np.random.Generator) -> np.ndarray:
    times = np.arange(len(sound)) / RATE_HZ
    breathing = 1 + 0.15 * np.sin(2 * np.pi * (rng.uniform(*_BREATHING_HZ) * times + rng.random()))
    noise = _band_noise(len(sound), *_RUMBLE_BAND_HZ, rng) + 0.4 * rng.normal(size=len(sound))
    hum = np.sin(2 * np.pi * _MAINS_HZ * times)
    mixed = sound * breathing + stethoscope.noise_level * noise + stethoscope.hum_level * hum
    response = signal.butter(1, [stethoscope.low_hz, stethoscope.high_hz], "bandpass", fs=RATE_HZ, output="sos")
    return signal.sosfiltfilt(response, mixed)
