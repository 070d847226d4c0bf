"""Random hearts over the whole range that auscultation teaches, for training beside the recorded ones.

The corpora hold mostly children with systolic murmurs. These add adults' rhythms, splits, clicks and gallops,
high-pitched chest pieces, and murmurs that are diastolic, continuous or loud enough to drown S1 and S2.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import log_uniform


class MurmurShape(NamedTuple):
    """Where a murmur starts, peaks and ends (S1 spans 0 to 1, and diastole 3 to 4), and the range of its pitch."""

    start: float
    peak: float
    end: float
    pitch_hz: tuple[float, float]


SYSTOLIC = {
    "holosystolic": MurmurShape(0.5, 1.5, 2.5, (90, 450)),
    "ejection": MurmurShape(0.8, 1.45, 2.05, (70, 350)),
    "early": MurmurShape(0.5, 1.05, 1.8, (80, 350)),
    "late": MurmurShape(1.35, 1.85, 2.4, (90, 450)),
}
DIASTOLIC = {
    "decrescendo": MurmurShape(2.5, 2.95, 3.8, (110, 500)),
    "long decrescendo": MurmurShape(2.5, 3.05, 4.1, (90, 400)),
    "mid-diastolic rumble": MurmurShape(3.05, 3.3, 3.9, (45, 150)),
    "presystolic rumble": MurmurShape(3.45, 3.95, 4.35, (50, 180)),
    "presystolic crescendo": MurmurShape(3.55, 4.25, 4.6, (70, 300)),
    "long rumble": MurmurShape(3.0, 3.85, 4.4, (45, 160)),
}
CONTINUOUS = MurmurShape(0.2, 2.2, 4.15, (70, 350))
_MARGIN_S = 2.0


class VariedHeart(NamedTuple):
    """Samples, rows of start, end and state, and which murmurs there are."""

    samples: np.ndarray
    spans: np.ndarray
    is_systolic: bool
    is_diastolic: bool


def varied_heart(seconds: float, rng: Generator, rate_bpm: float | None = None) -> VariedHeart:
    """Return a random heart, by default at a random rate. Half of them have a murmur."""
    count = round((seconds + 2 * _MARGIN_S) * RATE_HZ)
    rate_bpm = rate_bpm or (log_uniform(rng, 50, 105) if rng.random() < 0.75 else log_uniform(rng, 32, 220))
    edges = _beats(count / RATE_HZ, 60 / rate_bpm, rng)
    phase = np.interp(np.arange(count) / RATE_HZ, edges[:, :4].ravel(), np.arange(edges[:, :4].size)) % 4
    sound = _heart_sounds(count, edges, rng)

    kind = rng.choice(["none", "systolic", "diastolic", "both", "continuous"], p=[0.5, 0.16, 0.25, 0.05, 0.04])
    shapes = [CONTINUOUS] if kind == "continuous" else []
    for name, table in (("systolic", SYSTOLIC), ("diastolic", DIASTOLIC)):
        if kind in (name, "both"):
            shapes.append(list(table.values())[rng.integers(len(table))])
    level = log_uniform(rng, 0.025, 0.7)
    for shape in shapes:
        sound += level * log_uniform(rng, 0.6, 1.6) * _murmur(phase, shape, rng)
    floor = band_noise(count, log_uniform(rng, 20, 200), rng.uniform(0.7, 3), rng)
    sound += floor * min(log_uniform(rng, 1e-4, 0.06), level / 5)

    if rng.random() < 0.3:  # Teaching sounds and manikins loop one beat.
        first, last = np.round(edges[1, [0, 4]] * RATE_HZ).astype(int)
        sound = np.resize(sound[first:last], count)
        cycle_s = (last - first) / RATE_HZ
        edges = edges[1] - edges[1, 0] + cycle_s * np.arange(count / RATE_HZ / cycle_s)[:, None]
    start_s = rng.uniform(0, _MARGIN_S)
    spans = np.column_stack([edges[:, :4].ravel(), edges[:, 1:].ravel(), np.tile(np.arange(4), len(edges))])
    samples = sound[round(start_s * RATE_HZ) :][: round(seconds * RATE_HZ)].astype(np.float32)
    timing = (kind in ("systolic", "both", "continuous"), kind in ("diastolic", "both", "continuous"))
    return VariedHeart(samples, spans - [start_s, start_s, 0], *timing)


def _beats(seconds: float, cycle_s: float, rng: Generator) -> np.ndarray:
    """A row for each beat: the onsets of its four states, and its end."""
    interval = min(rng.uniform(0.3, 0.41) * cycle_s**0.45, 0.5 * cycle_s)
    s1, s2 = min(rng.uniform(0.08, 0.14), 0.5 * interval), min(rng.uniform(0.06, 0.1), 0.42 * interval)
    irregularity = rng.choice([0.01, 0.04, 0.22], p=[0.45, 0.35, 0.2])
    cycles = cycle_s * np.exp(irregularity * rng.normal(size=round(2 * seconds / cycle_s) + 2))
    ends = np.maximum(cycles, interval + s2 + 0.06).cumsum()
    starts = np.append(0, ends[:-1])
    return np.column_stack([starts, starts + s1, starts + interval, starts + interval + s2, ends])


def _heart_sounds(count: int, edges: np.ndarray, rng: Generator) -> np.ndarray:
    """S1 and S2 with a peak near one, and perhaps a split, a click, a snap or a gallop."""
    pitch_hz = log_uniform(rng, 30, 90) if rng.random() < 0.65 else log_uniform(rng, 90, 200)
    s1_s, systole_s, s2_s = np.diff(edges[0])[:3]
    s1_level, s2_level = np.minimum(1, log_uniform(rng, 0.25, 4) ** np.array([1, -1]))
    s1, s2 = edges[:, 0] + s1_s / 2, edges[:, 2] + s2_s / 2
    # When, at which pitch, for how long, how loud, and in which share of hearts.
    parts = [
        (s1, pitch_hz, s1_s * rng.uniform(0.4, 1.1), s1_level, 1),
        (s2, pitch_hz * rng.uniform(0.95, 1.7), s2_s * rng.uniform(0.4, 1.1), s2_level, 1),
        (s1 + rng.uniform(0.03, 0.06), pitch_hz * rng.uniform(0.9, 2), 0.04, s1_level * rng.uniform(0.3, 1), 0.15),
        (s2 + rng.uniform(0.03, 0.09), pitch_hz * rng.uniform(1, 2), 0.04, s2_level * rng.uniform(0.3, 1), 0.25),
        (edges[:, 1] + systole_s * rng.random(), log_uniform(rng, 90, 300), 0.02, rng.uniform(0.2, 0.8), 0.06),
        (s2 + rng.uniform(0.12, 0.18), pitch_hz * rng.uniform(0.5, 0.9), 0.06, rng.uniform(0.15, 0.7), 0.1),
        (s1 - rng.uniform(0.08, 0.14), pitch_hz * rng.uniform(0.5, 0.9), 0.05, rng.uniform(0.15, 0.7), 0.1),
    ]
    sound, width_octaves = np.zeros(count), log_uniform(rng, 0.1, 0.9)
    for times, hertz, length_s, level, share in parts:
        if rng.random() < share:
            places = np.round(times * RATE_HZ).astype(int)
            places = places[(places >= 0) & (places < count)]
            levels = level * np.exp(rng.uniform(0, 0.25) * rng.normal(size=len(places)))
            thud = _thud(hertz, length_s, width_octaves, rng)
            strokes = np.zeros(count + len(thud))
            for place, loudness in zip(places, levels, strict=True):
                strokes[place : place + len(thud)] += loudness * thud
            sound += strokes[(len(thud) - 1) // 2 :][:count]
    return sound


def _thud(pitch_hz: float, length_s: float, width_octaves: float, rng: Generator) -> np.ndarray:
    """A burst with a quick rise, a slower fall and a peak of one."""
    times = np.arange(-2 * length_s, 2 * length_s, 1 / RATE_HZ) + length_s / 6
    rise_s = length_s * rng.uniform(0.04, 0.22)
    envelope = np.exp(-0.5 * (times / np.where(times < 0, rise_s, length_s / 3.2)) ** 2)
    burst = envelope * band_noise(RATE_HZ, pitch_hz, width_octaves, rng)[: len(times)]
    return burst / np.abs(burst).max()


def _murmur(phase: np.ndarray, shape: MurmurShape, rng: Generator) -> np.ndarray:
    start, peak, end = np.array(shape[:3]) + rng.uniform(-0.12, 0.12, 3)
    since_start = (phase - start) % 4
    ramp = np.minimum(since_start / (peak - start), (end - start - since_start) / (end - peak)).clip(0)
    envelope = ramp ** log_uniform(rng, 0.35, 1.6)
    if shape is CONTINUOUS:
        envelope = np.maximum(envelope, rng.uniform(0.05, 0.35))
    is_musical = rng.random() < 0.1
    width_octaves = rng.uniform(0.04, 0.12) if is_musical else rng.uniform(0.3, 1)
    return envelope * band_noise(len(phase), log_uniform(rng, *shape.pitch_hz), width_octaves, rng)


def band_noise(count: int, centre_hz: float, width_octaves: float, rng: Generator) -> np.ndarray:
    """Return noise with a spread of one, whose spectrum is a bell over the octaves."""
    octaves = np.log2(np.maximum(np.fft.rfftfreq(count, 1 / RATE_HZ), 1) / centre_hz)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=count)) * np.exp(-0.5 * (octaves / width_octaves) ** 2), count)
    return noise / noise.std()
