"""Telling a heart that beats faster than the decoder's shortest cycle, for which it would report a wrong rate."""

import numpy as np

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.segmentation.timing import FRAME_HZ, SHORTEST_CYCLE

_ENVELOPE_HZ = 200
_SHORTEST_S, _LONGEST_S, _JUDGED_S = 0.15, 1.5, 20
_LEAST_CORRELATION, _LEAST_SHARE, _LEAST_RISE = 0.5, 0.95, 0.1
_EARLIEST_S2_S = 0.055
"""What repeats sooner is hum, or another tone."""


def is_too_fast(samples: np.ndarray) -> bool:
    """Return whether a pair of sounds repeats at a shorter cycle, and no longer cycle fits clearly better.

    The pair tells it from a slower heart whose S1 and S2 are alike and evenly spaced.
    """
    step = RATE_HZ // _ENVELOPE_HZ
    swing = np.abs(np.diff(samples[: _JUDGED_S * RATE_HZ].astype(float)))
    if len(swing) < 2 * _LONGEST_S * RATE_HZ:
        return False
    envelope = np.convolve(swing[: len(swing) // step * step].reshape(-1, step).mean(axis=1), np.hanning(7), "same")
    power = np.abs(np.fft.rfft(envelope - envelope.mean(), 2 * _JUDGED_S * _ENVELOPE_HZ)) ** 2
    products = np.fft.irfft(power)[: round(_LONGEST_S * _ENVELOPE_HZ)]
    correlation = products / max(products[0], 1e-30)
    first, end = round(_SHORTEST_S * _ENVELOPE_HZ), (SHORTEST_CYCLE * _ENVELOPE_HZ) // FRAME_HZ
    cycle = first + int(correlation[first:end].argmax())
    if correlation[cycle] < max(_LEAST_CORRELATION, _LEAST_SHARE * correlation[first:].max()):
        return False
    within = correlation[: cycle // 2 + 2]
    is_echo = within - np.minimum.accumulate(within) > _LEAST_RISE
    return bool(is_echo.any() and is_echo.argmax() >= _EARLIEST_S2_S * _ENVELOPE_HZ)
