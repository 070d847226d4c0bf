"""The one path from samples to frames, which training and prediction share."""

from collections.abc import Mapping

import numpy as np

from pcgflow.features import spectra
from pcgflow.features.beat_statistics import MEL_LAYOUT, beat_statistics
from pcgflow.features.conditioning import apply_filters, resample, scale, sounding_part
from pcgflow.features.custom import custom_frames
from pcgflow.features.hum import remove_hum
from pcgflow.features.mel import mel_bank
from pcgflow.features.params import CYCLES, FrontEnd
from pcgflow.features.segmentation.segmenter import Beats, Segmenter

_FLOAT16_LIMIT = 6e4


def filter_banks(stores: Mapping[str, FrontEnd]) -> dict[str, np.ndarray]:
    """Return the mel filter bank of each store that has one."""
    banks = {}
    for name, front_end in stores.items():
        if front_end.frames in ("logmel", "mfcc"):
            banks[name] = mel_bank(*front_end.mel_layout)
        elif front_end.frames == "beat_statistics":
            banks[name] = mel_bank(*MEL_LAYOUT)
    return banks


def extract(
    samples: np.ndarray,
    stores: Mapping[str, FrontEnd],
    segmenter: Segmenter | None,
    banks: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return a recording's frames for each store, and with a segmenter its cycles. A saved model gives its `banks`.

    Times count from the first sound. Built-in frames are rounded to the float16 of the stores here, so
    that a model sees the same numbers in prediction as in training.
    """
    if banks is None:
        banks = filter_banks(stores)
    sound = sounding_part(samples)
    beats = segmenter(sound) if segmenter else None
    frames_of = {CYCLES: beats.cycles().astype(np.float32)} if beats else {}
    resampled: dict[tuple, np.ndarray] = {}
    conditioned: dict[tuple, np.ndarray] = {}
    for name, front_end in stores.items():
        start = (front_end.rate_hz, front_end.dehum)
        if start not in resampled:
            resampled[start] = resample(remove_hum(sound) if front_end.dehum else sound, front_end.rate_hz)
        key = (*start, front_end.band_hz, front_end.despike)
        if key not in conditioned:
            conditioned[key] = apply_filters(resampled[start], front_end)
        scaled = scale(conditioned[key], sound, front_end)
        if front_end.is_custom:
            frames_of[name] = custom_frames(scaled, front_end)
        else:
            frames = _frames(scaled, front_end, beats, name, banks)
            frames_of[name] = np.clip(frames, -_FLOAT16_LIMIT, _FLOAT16_LIMIT).astype(np.float16)
    return frames_of


def _frames(
    sound: np.ndarray, front_end: FrontEnd, beats: Beats | None, name: str, banks: Mapping[str, np.ndarray]
) -> np.ndarray:
    if front_end.frames == "waveform":
        return sound[:, None]
    if front_end.needs_segmenter:
        if beats is None:
            raise ValueError(f"{front_end.frames} needs a segmenter")
        if front_end.frames == "beat_statistics":
            return beat_statistics(sound, beats.cycles().astype(np.float32), banks[name])
        starts = np.arange(0, max(0, len(sound) - front_end.window) + 1, front_end.hop)
        return beats.phases((starts + front_end.window / 2) / front_end.rate_hz)[:, None]
    if front_end.frames == "spectrogram":
        power = spectra.power(sound, front_end.window, front_end.hop, front_end.fft_size, front_end.taper)
        return spectra.log_power(power)
    log_mel = spectra.log_power(spectra.mel_power(sound, front_end, banks[name]))
    return log_mel if front_end.frames == "logmel" else spectra.cepstrum(log_mel, front_end.coefficients)
