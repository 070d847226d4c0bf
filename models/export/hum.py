"""The twin of `features.hum`."""

import math

import numpy as np

from pcgflow.common.numeric import fast_lengths
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features import hum
from pcgflow.models.export.arrays import (
    arange,
    argmax,
    join,
    larger,
    map_parts,
    power_spectrum,
    quantile,
    rounded,
    smaller,
    turns,
    variance,
    where,
    zeros,
)
from pcgflow.models.export.builder import Value, constant, loop, node

_PART_SAMPLES = hum.PART_SECONDS * RATE_HZ
_PHASE_STEPS = 2**24


def remove_hum(samples: Value) -> Value:
    """Return the samples without hum."""

    def clean(part: Value) -> Value:
        lines_hz = _find(part)
        return loop(smaller(lines_hz.length(), 1), part, lambda _, same: _subtract(same, lines_hz))

    return map_parts(samples, _PART_SAMPLES, clean)


def _spectrum(samples: Value) -> tuple[Value, Value]:
    """The power, and its bins in a hertz."""
    count = samples.length()
    sizes = fast_lengths()[(fast_lengths() >= hum.FINEST_SAMPLES) & (fast_lengths() <= 2 * _PART_SAMPLES)]
    divisors = [max(rows for rows in range(1, math.isqrt(size) + 1) if size % rows == 0) for size in sizes.tolist()]
    place = argmax(constant(sizes) >= count)
    size, rows = constant(sizes)[place], constant(divisors)[place]
    sine = node("Sin", arange(count).as_float() / (count - 1).as_float() * math.pi)
    scaled = (samples - samples.mean()) / larger(samples.max() - samples.min(), 1e-30)
    return power_spectrum(scaled * sine * sine, rows, size // rows), size.as_float() / float(RATE_HZ)


def _find(samples: Value) -> Value:
    """The frequencies of the lines, of which there may be none."""
    power, bins_per_hz = _spectrum(samples)
    line_bins = rounded(larger(2.5 * RATE_HZ / samples.length().as_float(), 0.5) * bins_per_hz)
    reach = rounded(bins_per_hz * float(hum.NEIGHBOURHOOD_HZ))
    offsets = arange(2 * reach) - reach
    is_beside = (offsets < 0 - line_bins) | (offsets >= line_bins)
    is_long_enough = samples.length() >= hum.FEWEST_SAMPLES

    lines_hz = zeros(0)
    best_power = power[rounded(bins_per_hz * float(hum.LOWEST_SOUND_HZ)) :].sum() * hum.AUDIBLE_SHARE
    for mains in hum.MAINS_HZ:
        centres = (bins_per_hz * np.arange(mains, hum.HIGHEST_HZ + 1, mains, dtype=float)).as_column()
        first, last = rounded(centres * (1 - hum.MAINS_TOLERANCE)), rounded(centres * (1 + hum.MAINS_TOLERANCE))
        places = first.reshape(-1) + argmax(power[smaller(first + arange((last - first).max() + 1), last)])
        near = power[places.as_column() + offsets]
        prominences = power[places] / larger(where(is_beside, near, 0.0).max(1), 1e-30)
        is_line = prominences > float(hum.HARMONIC_PROMINENCE)
        total = where(is_line.as_column() & (node("Abs", offsets) <= line_bins), near, 0.0).sum()
        wins = (total > best_power) & (prominences.max() > float(hum.PROMINENCE)) & is_long_enough
        hums_hz = node("Compress", _summits(power, places) / bins_per_hz, is_line & wins)
        lines_hz = join(lines_hz[: where(wins, 0, lines_hz.length())], hums_hz)
        best_power = where(wins, total, best_power)
    return lines_hz


def _summits(power: Value, places: Value) -> Value:
    before, at, after = (node("Log", power[places + step] + 1e-30) for step in (-1, 0, 1))
    shift = (after - before) / larger(2.0 * (2.0 * at - before - after), 1e-9)
    return places.as_float() + node("Clip", shift, -1.0, 1.0)


def _subtract(samples: Value, lines_hz: Value) -> Value:
    times = arange(samples.length())
    blocks = samples.length() // hum.BLOCK_SAMPLES
    bell = hum.smoothing_bell()
    mirrored = (arange(blocks).as_column() + (np.arange(len(bell)) - len(bell) // 2)) % (2 * blocks)
    neighbours = smaller(mirrored, 2 * blocks - 1 - mirrored)
    place = node("Clip", times.as_float() / float(hum.BLOCK_SAMPLES) - 0.5, 0.0, (blocks - 1).as_float())
    before, after = place.as_int(), smaller(place.as_int() + 1, blocks - 1)
    share = place - node("Floor", place)

    def by_block(values: Value) -> Value:
        return values[: blocks * hum.BLOCK_SAMPLES].reshape(-1, hum.BLOCK_SAMPLES)

    def without_lines(weights: Value) -> Value:
        def step(line: Value, sound: Value) -> Value:
            cleaned = sound
            for carrier in turns(times * rounded(lines_hz[line] * (_PHASE_STEPS / RATE_HZ)), _PHASE_STEPS):
                measured = 2.0 * by_block(sound * carrier).mean(1)
                amplitude = ((measured * weights)[neighbours] * bell).sum(1) / (weights[neighbours] * bell).sum(1)
                rise = (amplitude[after] - amplitude[before]) * share
                cleaned = cleaned - (amplitude[before] + rise) * carrier
            return cleaned

        return loop(lines_hz.length(), samples - samples.mean(), step)

    loudness = variance(by_block(without_lines(zeros(blocks) + 1.0)))
    return without_lines(1.0 / (loudness + quantile(loudness, 0.2) + 1e-30))
