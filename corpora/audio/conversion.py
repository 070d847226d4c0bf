"""From blocks of samples, at any rate and with any channels, to `Audio`."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

import numpy as np
import soxr

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.samples import RATE_HZ, Audio

MAX_SECONDS = 4 * 3600
MIN_RATE_HZ, MAX_RATE_HZ = 200, 768_000
MAX_CHANNELS = 16
MOST_LOST = 0.5
"""A file that has lost a larger share of its sound is an error."""
WHILE_DECODING: ContextVar[Callable[[float], None]] = ContextVar("while_decoding", default=lambda seconds: None)
"""It is told zero as a file starts, and then how many seconds the file has so far. It may raise to end the work."""
_MOST_NOT_FINITE = 0.01
_LEAST_CORRELATION = 0.3
_QUIET_SHARE = 0.01
"""A channel with less of the loudest one's power hardly shows in the mix."""
_NOT_FINITE = "holds NaN or infinite samples; export it again"


def check_seconds(seconds: float) -> None:
    """Refuse a recording that is too long."""
    WHILE_DECODING.get()(seconds)
    if seconds > MAX_SECONDS:
        raise AudioError(f"longer than the limit of {MAX_SECONDS // 3600} hours; cut it into parts")


def to_audio(blocks: Iterable[np.ndarray], rate_hz: float, channels: int) -> Audio:
    """Return the audio of float32 blocks (frames, channels). Memory follows the duration, and not the file's rate."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise AudioError(f"a sample rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz")
    if channels > MAX_CHANNELS:
        raise AudioError(f"{channels} channels are more than the limit of {MAX_CHANNELS}; keep the stethoscope's")
    resampler = None
    if channels and rate_hz != RATE_HZ:
        resampler = soxr.ResampleStream(rate_hz, RATE_HZ, channels)
    parts = []
    frames = not_finite = 0
    dc_offset = None
    for block in blocks:
        is_finite = np.isfinite(block)
        if not is_finite.all():
            not_finite += int((~is_finite).any(axis=1).sum())
            block = _bridged(block, is_finite)
        frames += len(block)
        check_seconds(frames / rate_hz)
        if resampler and block.size:
            # The resampler starts from zero, and would turn a DC offset into a click at each end.
            if dc_offset is None:
                dc_offset = block.mean(axis=0)
            block = resampler.resample_chunk(np.ascontiguousarray(block - dc_offset))
        parts.append(block)
    if resampler:
        parts.append(resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True))
    if not sum(part.size for part in parts):
        raise AudioError("holds no samples")
    samples, is_one_sound = _mix_to_mono(np.concatenate(parts))
    if not_finite > _MOST_NOT_FINITE * frames or not np.isfinite(samples).all():
        raise AudioError(_NOT_FINITE)
    notes: tuple[str, ...] = (
        (f"{not_finite} of its samples were NaN or infinite, and were filled in",) if not_finite else ()
    )
    if not is_one_sound:
        notes += (f"its {channels} channels were mixed, but do not sound alike: give each recording on its own",)
    return Audio(samples, notes, rate_hz)


def _bridged(block: np.ndarray, is_finite: np.ndarray) -> np.ndarray:
    """With a straight line over what is not finite, since a zero would click."""
    places = np.arange(len(block))
    columns = [
        np.interp(places, places[good], channel[good]) if good.any() else np.zeros(len(block))
        for channel, good in zip(block.T, is_finite.T, strict=True)
    ]
    return np.stack(columns, axis=1).astype(np.float32)


def _mix_to_mono(channels: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the average of the channels, and whether they hold one sound.

    Each is taken in phase with the loudest, so that an inverted one does not cancel it.
    """
    if channels.shape[1] == 1:
        return np.ascontiguousarray(channels[:, 0]), True
    covariance = np.cov(channels.T, bias=True)
    variance = np.diag(covariance)
    loudest = int(np.argmax(variance >= 0.9 * variance.max()))
    signs = np.where(covariance[loudest] < 0, -1, 1).astype(np.float32)
    is_alike = np.abs(covariance[loudest]) >= _LEAST_CORRELATION * np.sqrt(variance * variance[loudest])
    is_quiet = variance <= _QUIET_SHARE * variance[loudest]
    return channels @ signs / np.float32(len(signs)), bool((is_alike | is_quiet).all())
