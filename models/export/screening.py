"""The twin of `models.inference.screening`, and of what it takes from `features`."""

import numpy as np

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features import voicing
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.features.segmentation.network import HEARTBEAT, OVERLAP_FRAMES, WINDOW_FRAMES
from pcgflow.features.segmentation.timing import LONGEST_CYCLE, SHORTEST_CYCLE
from pcgflow.models.export.arrays import (
    arange,
    join,
    larger,
    logit,
    map_parts,
    parts_needed,
    quantile,
    smaller,
    where,
    zeros,
)
from pcgflow.models.export.builder import Value, embed, node
from pcgflow.models.inference import screening


def quality(trimmed: Value, part: Value, log_mel: Value) -> Value:
    """Return the quality from 0 to 1, which is 0 without a heartbeat. `log_mel` is the segmenter's input."""
    logits = _segmenter_logits(log_mel)
    is_sounding = log_mel.max(1) > float(screening.SILENT_LOG_POWER)
    logits = node("Compress", logits, is_sounding | (is_sounding.as_int().sum() < 1), axis=0)

    certainty = node("Softmax", logits.columns(list(range(HEARTBEAT)))).max(1).mean()
    power = node("Exp", log_mel.columns(list(range(screening.HEART_BANDS))))
    levels = node("Log", power + screening.FLOOR_SHARE * power.mean(0))
    periodicity = quantile(map_parts(levels, screening.PERIODIC_FRAMES, _periodicity), 0.5)
    evidence = join(logit(smaller(certainty, 0.99)).reshape(1), periodicity.reshape(1))
    screener = screening.shipped_screener()
    graded = node("Sigmoid", (evidence * screener.slopes + screener.intercepts).max())

    is_long_enough = trimmed.length() >= round(screening.MIN_SECONDS * RATE_HZ)
    return where(is_long_enough & _is_heartbeat(logits.columns(HEARTBEAT), part), graded, 0.0)


def _segmenter_logits(frames: Value) -> Value:
    """Each frame takes the logits of the window whose middle is nearest."""
    total = frames.length()
    count = larger(parts_needed(larger(total - OVERLAP_FRAMES, 0), WINDOW_FRAMES - OVERLAP_FRAMES), 1)
    size = parts_needed(total + (count - 1) * OVERLAP_FRAMES, count)
    windows = arange(count)
    starts = windows * (total - size) // larger(count - 1, 1)
    logits = embed(shipped_network().graph.content, frames[starts.as_column() + arange(size)])
    borders = (starts + starts[larger(windows - 1, 0)] + size) // 2 + 1
    is_border = node("ScatterElements", zeros(total + 1), borders, (windows > 0).as_float())
    nearest = node("CumSum", is_border, 0)[:total].as_int()
    return logits.reshape(-1, HEARTBEAT + 1)[nearest * size + arange(total) - starts[nearest]]


def _is_heartbeat(logits: Value, part: Value) -> Value:
    high, voiced = _voicing(part)
    is_certain = logits.mean() >= screening.CERTAIN_LOGIT
    is_long = logits.length() >= screening.FRAMES_TO_BE_CERTAIN
    passes_if_certain = is_long | (voiced <= screening.NEARLY_ALL_VOICED)
    passes_otherwise = (voiced <= screening.MOSTLY_VOICED) & (high <= screening.WHISPER)
    is_likely = node("Sigmoid", logits).mean() >= 0.5
    return is_likely & ((is_certain & passes_if_certain) | (~is_certain & passes_otherwise))


def _voicing(part: Value) -> tuple[Value, Value]:
    size = voicing.FRAME_SAMPLES
    frames = part[: part.length() // size * size].reshape(-1, size)
    frames = frames - frames.mean(1).as_column()
    transform = np.fft.rfft(np.diag(voicing.TAPER), 2 * size)
    real, imaginary = frames @ transform.real, frames @ transform.imag
    power = real * real + imaginary * imaginary
    high_power = power * (voicing.HERTZ >= voicing.VOICE_HZ).astype(float)
    high = high_power.sum(1)
    is_voiced = (high_power @ voicing.correlation_basis()).max(1) > voicing.MIN_CORRELATION * high
    total = larger((power * (voicing.HERTZ >= voicing.HEART_HZ).astype(float)).sum(), 1e-30)
    return high.sum() / total, where(is_voiced, high, 0.0).sum() / total


def _periodicity(levels: Value) -> Value:
    frames = levels.length()
    centred = node("Transpose", levels - levels.mean(0)).reshape(1, screening.HEART_BANDS, -1)
    products = node("Conv", node("Pad", centred, [0, 0, 0, 0, 0, LONGEST_CYCLE]), centred).reshape(-1)
    lags = arange(LONGEST_CYCLE + 1)
    is_cycle = (lags >= SHORTEST_CYCLE) & (lags < smaller(2 * frames // 3, LONGEST_CYCLE))
    unbiased = products * frames.as_float() / larger(frames - lags, 1).as_float()
    return (where(is_cycle, unbiased, 0.0).max() / larger(products[0], 1e-12)).reshape(1)
