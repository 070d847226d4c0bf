"""The twin of `features.conditioning`, and of the frames and their chunks."""

import numpy as np
import soxr

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features import conditioning, spectra
from pcgflow.features.conditioning import BLOCK_SAMPLES, SILENCE
from pcgflow.features.params import Cut, FrontEnd
from pcgflow.models.export.arrays import (
    arange,
    argmax,
    at_least,
    convolved,
    join,
    larger,
    parts_needed,
    quantile,
    rounded,
    smaller,
    variance,
    where,
    zeros,
)
from pcgflow.models.export.builder import Value, node
from pcgflow.models.export.hum import remove_hum

_FAINTEST_TAP = 1e-8
_MICROSECONDS = 10**6


def trim_silence(samples: Value) -> Value:
    """Return the samples from the first sound to the last."""
    count = samples.length()
    padded = samples[smaller(arange(parts_needed(count, BLOCK_SAMPLES) * BLOCK_SAMPLES), count - 1)]
    blocks = padded.reshape(-1, BLOCK_SAMPLES)
    swing = blocks.max(1) - blocks.min(1)
    floor = SILENCE * quantile(swing, 0.9, counted=swing > SILENCE * swing.max())
    first, last = argmax(swing > floor), where(swing > floor, arange(swing.length()), -1).max()
    start, end = first * BLOCK_SAMPLES, smaller((last + 1) * BLOCK_SAMPLES, count)

    def still_silent(block: Value, silence: Value) -> Value:
        return argmax(node("Abs", block - silence) > floor / 2.0)

    backwards = blocks[last][np.arange(BLOCK_SAMPLES)[::-1]]
    start_inside = start + still_silent(blocks[first], samples[start - 1])
    end_inside = end - still_silent(backwards, samples[smaller(end, count - 1)])
    return samples[where(start > 0, start_inside, 0) : where(end < count, larger(end_inside, 0), count)]


def at_unit_peak(trimmed: Value) -> Value:
    """Return what every front end starts from."""
    sound = at_least(trimmed, conditioning.FEWEST_SAMPLES)
    return sound / larger(node("Abs", sound).max(), 1e-30)


def frames_of(part: Value, front_end: FrontEnd, bank: np.ndarray | None) -> Value:
    """Return the frames of a recording's sounding part."""
    sound = remove_hum(part) if front_end.dehum else part
    sound = sound - sound.mean()
    if front_end.rate_hz != RATE_HZ:
        sound = _halve_rate(sound)
    if front_end.band_hz:
        sound = _band_pass(sound, *front_end.band_hz, front_end.rate_hz)
    if front_end.despike:
        sound = _remove_spikes(sound, front_end.rate_hz)

    if front_end.scale == "range":
        level = (part.max() - part.min()) / 2.0
    elif front_end.scale == "rms":
        level = node("Sqrt", variance(sound))
    else:
        level = node("Abs", sound).max()
    sound = sound / larger(level, 1e-12)
    if front_end.frames == "waveform":
        return sound.as_column()
    if bank is None:  # A spectrogram keeps every frequency.
        bank = np.eye(front_end.fft_size // 2 + 1, dtype=np.float32)
    transform, to_bands = spectra.mel_matrices(front_end, bank)
    padded = at_least(sound, front_end.window).reshape(1, 1, -1)
    parts = node("Conv", padded, transform.T[:, None], strides=[front_end.hop])[0]
    levels = node("Log", node("Transpose", parts * parts) @ to_bands + spectra.FLOOR)
    if front_end.frames == "mfcc":
        return levels @ spectra.cepstrum(np.eye(front_end.mels, dtype=np.float32), front_end.coefficients)
    return levels


def _without_faint_ends(kernel: np.ndarray) -> np.ndarray:
    first = int(np.argmax(np.abs(kernel) > _FAINTEST_TAP))
    return kernel[first : len(kernel) - first]


def _halve_rate(sound: Value) -> Value:
    """The resampler's kernel is its answer to a click on an even sample, woven with that to one on an odd sample."""
    kernel = np.zeros(2 * RATE_HZ + 1, np.float32)
    for odd in (0, 1):
        click = np.zeros(2 * RATE_HZ + 2, np.float32)
        click[RATE_HZ + odd] = 1
        kernel[odd::2] = soxr.resample(click, RATE_HZ, RATE_HZ // 2)[odd:]
    kernel = _without_faint_ends(kernel)
    margin = zeros(len(kernel) // 2)
    return convolved(join(margin, sound, margin), kernel, stride=2)


def _band_pass(sound: Value, low_hz: float, high_hz: float, rate_hz: int) -> Value:
    """The recursive filter's answer to a click serves as a kernel."""
    margin = round(conditioning.MARGIN_S * rate_hz)
    click = np.zeros(6 * margin + 1)
    click[3 * margin] = 1
    kernel = _without_faint_ends(conditioning.band_pass(click, low_hz, high_hz, rate_hz)[2 * margin : -2 * margin])
    period = 2 * (sound.length() - 1)
    places = (arange(sound.length() + (len(kernel) - 1)) - len(kernel) // 2) % period
    return convolved(sound[smaller(places, period - places)], kernel)


def _remove_spikes(sound: Value, rate_hz: int) -> Value:
    window, count, magnitude = rate_hz // 2, sound.length(), node("Abs", sound)
    peaks = at_least(magnitude, parts_needed(count, window) * window).reshape(-1, window).max(1)
    is_counted = peaks > SILENCE * peaks.max()
    limit = larger(3.0 * quantile(peaks, 0.5, is_counted), 1.5 * quantile(peaks, 0.75, is_counted))
    is_negative = sound < 0.0
    half_wave = node("CumSum", node("Xor", is_negative, is_negative[larger(arange(count) - 1, 0)]).as_int(), 0)
    highest = node("ScatterElements", zeros(count), half_wave, magnitude, reduction="max")
    return where((highest[half_wave] > limit) & (is_counted.as_int().sum() >= 3), 0.0, sound)


def chunks(stores: list[tuple[Value, FrontEnd]], cut: Cut) -> list[Value]:
    """Return the examples of `features.examples` for each store's frames, shaped (examples, frames, width)."""

    def microseconds(frames: Value, front_end: FrontEnd) -> Value:
        count = frames.length()
        samples = count if front_end.frames == "waveform" else (count - 1) * front_end.hop + front_end.window
        return samples * (_MICROSECONDS // front_end.rate_hz)

    duration = node("Min", *(microseconds(*store) for store in stores))
    length, hop = round(cut.seconds * _MICROSECONDS), round(cut.hop * _MICROSECONDS)
    examples = larger(duration - length + hop, 0) // hop
    if cut.remainder_seconds:
        examples = examples + (duration - examples * hop >= round(cut.remainder_seconds * _MICROSECONDS)).as_int()
    return [_chunks_of(frames, front_end, cut, examples) for frames, front_end in stores]


def _chunks_of(frames: Value, front_end: FrontEnd, cut: Cut, examples: Value) -> Value:
    count = frames.length()
    first = smaller(rounded(arange(larger(examples, 1)).as_float() * (cut.hop * front_end.frame_hz)), count - 1)
    steps = arange(front_end.shape(cut.seconds)[0])
    real = smaller(count - first, round(cut.seconds * front_end.frame_hz)).as_column()
    repeated = frames[first.as_column() + steps % real]
    return repeated if cut.pad == "repeat" else repeated * (steps < real).as_float().as_column()
