"""Potes, Parvaneh, Rahman and Conroy: Ensemble of feature-based and deep learning-based classifiers for
detection of abnormal heart sounds, CinC 2016. The baseline of Megalmani's and Rashid's papers.

`band_cnn_boost` is a CNN with a branch for each of four bands of a cycle, and 100 boosted stumps on 124 statistics of
the recording's beats. A recording is positive if either part passes its threshold, and both are tuned on validation
data. The stumps are plain AdaBoost and never abstain. The epochs are our choice.
"""

import numpy as np
import torch
from scipy import signal, special
from torch import Tensor, nn

from pcgflow.features.examples import Examples
from pcgflow.models.architectures.layers.blocks import dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import Conv1d, Dropout, MaxPool1d
from pcgflow.models.architectures.layers.trees import Trees
from pcgflow.models.architectures.network import Labelled, Network, Shapes

_BANDS_HZ = ((25, 45), (45, 80), (80, 200), (200, 400))
_RATE_HZ = 1000
_TAPS = 61
_L2_WEIGHT = 1e-2
_STUMPS = 100
_THRESHOLD_CANDIDATES = 41
_THRESHOLD_MARGIN = 1e-4
"""Lifts a candidate off the validation logit that it was taken from."""
_MIN_PROBABILITY = 1e-6
_RECORDINGS_PER_BATCH = 256


class BandCnnBoost(Network):
    """Runs a CNN on four bands of each cycle at 1 kHz, and boosted stumps on the recording's beat statistics."""

    band_filters: Tensor
    thresholds: Tensor

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        filters = np.array([signal.firwin(_TAPS, band, pass_zero=False, fs=_RATE_HZ) for band in _BANDS_HZ])
        self.register_buffer("band_filters", torch.tensor(filters, dtype=torch.float32)[:, None])
        # Four groups are the four branches.
        self.branches = nn.Sequential(
            Conv1d(4, 4 * 8, 5, groups=4), nn.ReLU(), MaxPool1d(2),
            Conv1d(4 * 8, 4 * 4, 5, groups=4), nn.ReLU(), MaxPool1d(2),
            Dropout(0.25),
        )  # fmt: skip
        samples, _ = shapes[0]
        steps = ((samples - 4) // 2 - 4) // 2
        self.head = nn.Sequential(nn.Flatten(), *dense(16 * steps, 20), Dropout(0.5), nn.Linear(20, 1))
        initialise_as_keras(self)
        self.stumps = Trees()
        self.register_buffer("thresholds", torch.zeros(2))

    def forward(self, cycle: Tensor, statistics: Tensor) -> Tensor:
        bands = nn.functional.conv1d(cycle.mean(dim=2)[:, None], self.band_filters, padding=_TAPS // 2)
        return self.head(self.branches(bands).transpose(1, 2))[:, 0]

    def penalty(self) -> Tensor:
        return _L2_WEIGHT * self.get_parameter("head.1.weight").square().sum()

    def finish(self, train: Labelled, val: Labelled, val_probabilities: np.ndarray, seed: int) -> None:
        """Fit the stumps, and then choose the two parts' thresholds on the validation recordings."""
        self._fit_stumps(train, seed)
        cnn_logits, stump_logits = self._logits(val_probabilities, val.examples)
        self.thresholds.copy_(torch.tensor(_best_thresholds(cnn_logits, stump_logits, val.labels)))

    def aggregate(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        """Return a probability for each recording that is over one half when either part passes its threshold."""
        margins = self._logits(probabilities, examples) - self.thresholds.cpu().numpy()[:, None]
        return special.expit(margins.max(axis=0))

    def _fit_stumps(self, train: Labelled, seed: int) -> None:
        from sklearn.ensemble import AdaBoostClassifier

        class_sizes = np.bincount(train.labels)
        weights = 1 / class_sizes[train.labels.astype(int)]
        boosted = AdaBoostClassifier(n_estimators=_STUMPS, random_state=seed)
        boosted.fit(self._statistics(train.examples).cpu().numpy(), train.labels, sample_weight=weights)
        trees = [stump.tree_ for stump in boosted.estimators_]
        votes = []
        for tree, weight in zip(trees, boosted.estimator_weights_, strict=False):  # Boosting may stop early.
            says_positive = tree.value[:, 0, 1] > tree.value[:, 0, 0]
            votes.append(np.where(says_positive, weight, -weight))
        self.stumps.adopt(trees, votes)

    def _logits(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        """Return two rows with a logit for each recording: the CNN's and the stumps'."""
        cnn_logits = special.logit(np.clip(probabilities, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))
        stump_logits = self.stumps(self._statistics(examples)).cpu().numpy()
        return np.stack([cnn_logits, stump_logits])

    def _statistics(self, examples: Examples) -> Tensor:
        """Return each recording's beat statistics, read from its first example."""
        _, first_examples = np.unique(examples.recording, return_index=True)
        batches = []
        for start in range(0, len(first_examples), _RECORDINGS_PER_BATCH):
            _, statistics = self.inputs(examples.batch(first_examples[start : start + _RECORDINGS_PER_BATCH]))
            batches.append(statistics[:, 0])
        return torch.cat(batches)


def _best_thresholds(cnn_logits: np.ndarray, stump_logits: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """Return the pair of quantiles with the best MAcc, when a recording is positive if either logit passes its own."""
    quantiles = np.linspace(0, 1, _THRESHOLD_CANDIDATES)
    cnn_candidates = np.quantile(cnn_logits, quantiles) + _THRESHOLD_MARGIN
    stump_candidates = np.quantile(stump_logits, quantiles) + _THRESHOLD_MARGIN
    # The axes are the CNN's candidate, the stumps' candidate and the recording.
    called_positive = (cnn_logits > cnn_candidates[:, None, None]) | (stump_logits > stump_candidates[None, :, None])
    sensitivity = called_positive[..., labels].mean(axis=2)
    false_positive_rate = called_positive[..., ~labels].mean(axis=2)
    youden_index = sensitivity - false_positive_rate
    best_cnn, best_stump = np.unravel_index(youden_index.argmax(), youden_index.shape)
    return cnn_candidates[best_cnn], stump_candidates[best_stump]
