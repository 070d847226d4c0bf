"""Fitting Springer's regressions, and either segmenter's confidence, to recordings with reference states."""

from collections.abc import Callable, Sequence

import numpy as np
import soxr
from sklearn.linear_model import LogisticRegression

from pcgflow.common.forked_map import forked_map
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.other_sounds import BAND_NOISE_KINDS, band_noise, log_uniform
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.envelopes import condition, envelopes, standardise
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.features.segmentation.springer import SpringerSegmenter, with_context
from pcgflow.features.segmentation.timing import FRAME_HZ

AnnotatedRecording = tuple[np.ndarray, np.ndarray]
"""Samples at `RATE_HZ`, and reference rows of start, end and state."""

_FRAMES_PER_STATE = 40
_SPEED_UP = (1.2, 1.8)
_CLIP_DRAW_S = (0.75, 30)
_LONGEST_CLIP_S = 10.0
_GOOD_F1 = 0.7
"""A clip with at least this F1 counts as segmented right."""
_MIN_NOISE_CLIPS = 200


def fit_springer(recordings: Sequence[AnnotatedRecording], seed: int, trained_on: tuple[str, ...]) -> Segmenter:
    """Return a segmenter fitted to `recordings`. `trained_on` names their corpora."""
    rng = np.random.default_rng(seed)
    sped_up = [_sped_up(recording, rng.uniform(*_SPEED_UP)) for recording in recordings[::2]]
    examples = [*recordings, *sped_up]
    emission_weights = _fit_emissions(examples, rng)
    without_confidence = SpringerSegmenter(emission_weights, np.zeros(0))

    def noise(number: int) -> np.ndarray:
        return band_noise(BAND_NOISE_KINDS[number % len(BAND_NOISE_KINDS)], _clip_length(rng), band_pass, rng)

    return SpringerSegmenter(emission_weights, fit_confidence(without_confidence, examples, noise, rng), trained_on)


def _sped_up(recording: AnnotatedRecording, factor: float) -> AnnotatedRecording:
    """An adult's recording sped up stands in for a child's."""
    samples, spans = recording
    return soxr.resample(samples, RATE_HZ * factor, RATE_HZ), spans / [factor, factor, 1]


def regress(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return a logistic regression's weights, with the intercept last.

    They are rounded, so that the last digits of a BLAS do not make a new segmenter and rerun later stages.
    """
    model = LogisticRegression(C=10, class_weight="balanced", solver="newton-cholesky", tol=1e-8)
    model.fit(inputs.astype(float), targets)
    return np.append(model.coef_[0], model.intercept_).round(3)


def _fit_emissions(recordings: Sequence[AnnotatedRecording], rng: np.random.Generator) -> np.ndarray:
    inputs, targets = [], []
    scores = forked_map(lambda recording: standardise(envelopes(condition(recording[0]))), recordings)
    for (_, spans), frames in zip(recordings, map(with_context, scores), strict=True):
        centres = (np.arange(len(frames)) + 0.5) / FRAME_HZ
        span = np.searchsorted(spans[:, 0], centres, side="right") - 1
        states = np.where((span >= 0) & (centres < spans[span, 1]), spans[span, 2], -1)
        for state in range(4):
            in_state = np.flatnonzero(states == state)
            if len(in_state):
                inputs.append(frames[rng.choice(in_state, _FRAMES_PER_STATE)])
                targets.append(np.full(_FRAMES_PER_STATE, state))
    frames, states = np.concatenate(inputs), np.concatenate(targets)
    return np.stack([regress(frames, states == state) for state in range(4)], axis=1)


def fit_confidence(
    segmenter: Segmenter,
    recordings: Sequence[AnnotatedRecording],
    no_heart: Callable[[int], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the weights that tell clips that are segmented right from those that are not, and from `no_heart`'s."""
    clips = [_random_clip(recording, rng) for recording in recordings]
    noises = [no_heart(i) for i in range(max(_MIN_NOISE_CLIPS, len(recordings) // 2))]
    stretches = list(forked_map(segmenter.decode, [*(samples for samples, _ in clips), *noises]))
    evidence, right = [], []
    for (_, spans), stretch in zip(clips, stretches, strict=False):
        counts = count_matches(spans, stretch.segments / [FRAME_HZ, FRAME_HZ, 1])
        _, reference_onsets, _ = counts
        if reference_onsets:
            evidence.append(stretch.evidence[0])
            right.append(f1(counts) >= _GOOD_F1)
    evidence += [stretch.evidence[0] for stretch in stretches[len(clips) :]]
    return regress(np.array(evidence), np.array(right + [False] * len(noises)))


def _random_clip(recording: AnnotatedRecording, rng: np.random.Generator) -> AnnotatedRecording:
    samples, spans = recording
    length = min(len(samples), _clip_length(rng))
    start = int(rng.integers(len(samples) - length + 1))
    shifted = spans - [start / RATE_HZ, start / RATE_HZ, 0]
    return samples[start : start + length], shifted[shifted[:, 0] < length / RATE_HZ]


def _clip_length(rng: np.random.Generator) -> int:
    return round(RATE_HZ * min(_LONGEST_CLIP_S, log_uniform(rng, *_CLIP_DRAW_S)))
