"""Fitting the segmenter's regressions to recordings with reference states."""

from collections.abc import Iterator, Sequence

import numpy as np
import soxr
from sklearn.linear_model import LogisticRegression

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.envelopes import FRAME_HZ, condition, envelopes, standardise
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.features.segmentation.segmenter import Segmenter, with_context

Annotated = tuple[np.ndarray, np.ndarray]
"""Samples at `RATE_HZ`, and reference rows of start, end and state."""

_FRAMES_PER_STATE = 40


def fit_segmenter(recordings: Sequence[Annotated], seed: int, trained_on: tuple[str, ...]) -> Segmenter:
    rng = np.random.default_rng(seed)
    examples = [*recordings, *(_faster(recording, rng.uniform(1.2, 1.8)) for recording in recordings[::2])]
    emissions = _fit_emissions(examples, rng)
    return Segmenter(emissions, _fit_confidence(Segmenter(emissions, np.zeros(0)), examples, rng), trained_on)


def _faster(recording: Annotated, factor: float) -> Annotated:
    """An adult's recording sped up stands in for a child's."""
    samples, spans = recording
    return soxr.resample(samples, RATE_HZ * factor, RATE_HZ), spans / [factor, factor, 1]


def _regress(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rounded, so that the last digits of a BLAS do not make a new segmenter and rerun later stages."""
    model = LogisticRegression(C=10, class_weight="balanced", solver="newton-cholesky", tol=1e-8)
    model.fit(inputs.astype(float), targets)
    return np.append(model.coef_[0], model.intercept_).round(3)


def _fit_emissions(recordings: Sequence[Annotated], rng: np.random.Generator) -> np.ndarray:
    inputs, targets = [], []
    for samples, spans in recordings:
        frames = with_context(standardise(envelopes(condition(samples))))
        centres = (np.arange(len(frames)) + 0.5) / FRAME_HZ
        span = np.searchsorted(spans[:, 0], centres, side="right") - 1
        states = np.where((span >= 0) & (centres < spans[span, 1]), spans[span, 2], -1)
        for state in range(4):
            if len(found := np.flatnonzero(states == state)):
                inputs.append(frames[rng.choice(found, _FRAMES_PER_STATE)])
                targets.append(np.full(_FRAMES_PER_STATE, state))
    frames, states = np.concatenate(inputs), np.concatenate(targets)
    return np.stack([_regress(frames, states == state) for state in range(4)], axis=1)


def _fit_confidence(segmenter: Segmenter, recordings: Sequence[Annotated], rng: np.random.Generator) -> np.ndarray:
    """Tell clips that are segmented right from those segmented wrong and from sound without a heart."""
    evidence, right = [], []
    for samples, spans in recordings:
        length = min(len(samples), _clip_length(rng))
        start = int(rng.integers(len(samples) - length + 1))
        shifted = spans - [start / RATE_HZ, start / RATE_HZ, 0]
        stretch = segmenter.decode(samples[start : start + length])
        counts = count_matches(shifted[shifted[:, 0] < length / RATE_HZ], stretch.segments / [FRAME_HZ, FRAME_HZ, 1])
        if counts[1]:
            evidence.append(stretch.evidence[0])
            right.append(f1(counts) >= 0.7)
    for samples in _heartless(max(200, len(recordings) // 2), rng):
        evidence.append(segmenter.decode(samples).evidence[0])
        right.append(False)
    return _regress(np.array(evidence), np.array(right))


def _clip_length(rng: np.random.Generator) -> int:
    return round(RATE_HZ * min(10.0, float(np.exp(rng.uniform(np.log(0.75), np.log(30))))))


def _heartless(count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Noise of any colour: steady, with a hum, swelling, or with knocks at random times."""
    for i in range(count):
        length, low_hz = _clip_length(rng), rng.choice([0, 20, 50, 150])
        noise = band_pass(rng.normal(size=length), low_hz, low_hz + rng.choice([25, 60, 200, 800]), RATE_HZ)
        times = np.arange(length) / RATE_HZ
        if i % 4 == 1:
            noise += rng.uniform(1, 30) * noise.std() * np.sin(2 * np.pi * rng.uniform(40, 400) * times)
        elif i % 4 == 2:
            knots = np.arange(0, times[-1] + 1, rng.uniform(0.1, 0.8))
            noise *= np.exp(np.interp(times, knots, rng.normal(0, rng.uniform(0.3, 1.5), len(knots))))
        elif i % 4 == 3:
            knocks = rng.uniform(0, times[-1], 1 + rng.poisson(rng.uniform(0.2, 3) * times[-1]))
            noise *= 1 + sum(rng.uniform(2, 20) * np.exp(-(((times - at) / 0.03) ** 2)) for at in knocks)
        yield noise.astype(np.float32)
