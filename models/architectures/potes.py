"""Potes, Parvaneh, Rahman and Conroy: Ensemble of feature-based and deep learning-based classifiers for
detection of abnormal heart sounds, CinC 2016. The baseline of Megalmani's and Rashid's papers.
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
_TAPS = 61
_L2 = 1e-2
_STUMPS = 100


class BandCnnBoost(Network):
    """A CNN on four bands of each cycle at 1 kHz, and boosted stumps on the recording's beat statistics."""

    band_filters: Tensor
    thresholds: Tensor

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        filters = np.array([signal.firwin(_TAPS, band, pass_zero=False, fs=1000) for band in _BANDS_HZ])
        self.register_buffer("band_filters", torch.tensor(filters, dtype=torch.float32)[:, None])
        # Four groups are the four branches.
        self.branches = nn.Sequential(
            Conv1d(4, 4 * 8, 5, groups=4), nn.ReLU(), MaxPool1d(2),
            Conv1d(4 * 8, 4 * 4, 5, groups=4), nn.ReLU(), MaxPool1d(2),
            Dropout(0.25),
        )  # fmt: skip
        steps = ((shapes[0][0] - 4) // 2 - 4) // 2
        self.head = nn.Sequential(nn.Flatten(), *dense(16 * steps, 20), Dropout(0.5), nn.Linear(20, 1))
        initialise_as_keras(self)
        self.stumps = Trees()
        self.register_buffer("thresholds", torch.zeros(2))

    def forward(self, cycle: Tensor, statistics: Tensor) -> Tensor:
        bands = nn.functional.conv1d(cycle.mean(dim=2)[:, None], self.band_filters, padding=_TAPS // 2)
        return self.head(self.branches(bands).transpose(1, 2))[:, 0]

    def penalty(self) -> Tensor:
        return _L2 * self.get_parameter("head.1.weight").square().sum()

    def finish(self, train: Labelled, val: Labelled, val_probabilities: np.ndarray, seed: int) -> None:
        from sklearn.ensemble import AdaBoostClassifier

        weights = 1 / np.bincount(train.labels)[train.labels.astype(int)]
        boosted = AdaBoostClassifier(n_estimators=_STUMPS, random_state=seed)
        boosted.fit(self._statistics(train.examples).cpu().numpy(), train.labels, sample_weight=weights)
        trees = [stump.tree_ for stump in boosted.estimators_]
        votes = [np.where(tree.value[:, 0, 1] > tree.value[:, 0, 0], 1.0, -1.0) for tree in trees]
        self.stumps.adopt(
            trees, [vote * weight for vote, weight in zip(votes, boosted.estimator_weights_, strict=False)]
        )

        parts = self._logits(val_probabilities, val.examples)
        grid = np.quantile(parts, np.linspace(0, 1, 41), axis=1).T + 1e-4
        ill = (parts[0] > grid[0][:, None, None]) | (parts[1] > grid[1][None, :, None])
        macc = ill[..., val.labels].mean(axis=2) - ill[..., ~val.labels].mean(axis=2)
        first, second = np.unravel_index(macc.argmax(), macc.shape)
        self.thresholds.copy_(torch.tensor([grid[0][first], grid[1][second]]))

    def judge(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        """Over one half when either part passes its threshold."""
        margins = self._logits(probabilities, examples) - self.thresholds.cpu().numpy()[:, None]
        return special.expit(margins.max(axis=0))

    def _logits(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        boosted = self.stumps(self._statistics(examples)).cpu().numpy()
        return np.stack([special.logit(np.clip(probabilities, 1e-6, 1 - 1e-6)), boosted])

    def _statistics(self, examples: Examples) -> Tensor:
        _, first = np.unique(examples.recording, return_index=True)
        return torch.cat([self.inputs(examples.batch(first[i : i + 256]))[1][:, 0] for i in range(0, len(first), 256)])
