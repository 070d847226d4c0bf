"""The conditions of the ablations: CirCor's children, changed on the waveform into what training never holds."""

import math
from collections.abc import Callable

import numpy as np
import soxr
from scipy import signal

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import DIASTOLE, SYSTOLE
from pcgflow.corpora.simulated.other_sounds import other_sound
from pcgflow.features.conditioning import band_pass

SECONDS = 10
LOW_PASS = signal.butter(4, 100, fs=RATE_HZ, output="sos")
SLOWER = 1.2


def low_passed(samples: np.ndarray) -> np.ndarray:
    """Through a fourth-order low-pass at 100 Hz, and stored in 16 bits."""
    filtered = signal.sosfilt(LOW_PASS, samples)
    return np.round(filtered / np.abs(filtered).max() * 2**14).astype(np.float32)


def lengthened(samples: np.ndarray, spans: np.ndarray, state: int, seconds: float) -> np.ndarray:
    """With each span of one state drawn out to `seconds`, by playing its middle back and forth, and all slowed."""
    samples = band_pass(samples, 20, 0, RATE_HZ)
    parts = []
    for start, end, found in spans:
        part = samples[round(start * RATE_HZ) : round(end * RATE_HZ)]
        missing, middle = round(seconds / SLOWER * RATE_HZ) - len(part), 2 * len(part) // 3
        if found == state and missing > 0 and middle > 10:
            trips = math.ceil(missing / middle)
            piece = part[middle - missing // (2 * trips) : middle]
            part = np.concatenate([part[:middle], *[piece[::-1], piece] * trips, part[middle:]])
        parts.append(part)
    return soxr.resample(np.concatenate(parts), RATE_HZ, RATE_HZ * SLOWER)


def annotated(samples: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return samples[round(spans[0, 0] * RATE_HZ) : round(spans[-1, 1] * RATE_HZ)]


def noisy(samples: np.ndarray, seed: int) -> np.ndarray:
    """With another sound 6 dB under it."""
    samples = band_pass(samples, 25, 0, RATE_HZ)
    kind = ("breathing", "rustle", "speech", "knocks")[seed % 4]
    other = band_pass(other_sound(kind, len(samples) / RATE_HZ, seed), 25, 0, RATE_HZ)
    return samples + other * (0.5 * samples.std() / other.std())


CONDITIONS: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
    "plain": lambda samples, spans, _: annotated(samples, spans),
    "2.5 s": lambda samples, spans, _: annotated(samples, spans)[: 5 * RATE_HZ // 2],
    "noise": lambda samples, spans, seed: noisy(annotated(samples, spans), seed),
    "low-pass": lambda samples, spans, _: low_passed(annotated(samples, spans)),
    "slow": lambda samples, spans, _: lengthened(samples, spans, DIASTOLE, 0.6),
    # With systole as the longer pause, S1 and S2 change roles.
    "diastolic": lambda samples, spans, _: lengthened(samples, spans, SYSTOLE, 0.55),
}
