"""Nilanon, Yao, Hao, Purushotham and Liu: Normal / Abnormal Heart Sound Recordings Classification Using
Convolutional Neural Network, CinC 2016. Figure 2 and section 2.2.1.
"""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import Dropout
from pcgflow.models.architectures.layers.trees import Trees
from pcgflow.models.architectures.network import Classic, Network, Shapes

_CLASS_WEIGHT = {False: 1, True: 4}
_MOST_PRECOMPUTED = 15_000


class PsdCnn(Network):
    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        rows, columns = (((size - 11) // 6 + 1) // 2 for size in shapes[0])
        self.layers = nn.Sequential(
            nn.Conv2d(1, 64, 11, stride=6), nn.ReLU(inplace=True),
            Dropout(0.2), nn.BatchNorm2d(64), nn.MaxPool2d(2), nn.Flatten(),
            *dense(64 * rows * columns, 64), Dropout(0.5),
            nn.Linear(64, 1),
        )  # fmt: skip
        initialise_as_keras(self)

    def forward(self, psd: Tensor) -> Tensor:
        return self.layers(psd[:, None])[:, 0]


def _macc(logits: Tensor, labels: np.ndarray) -> float:
    right = (logits > 0).numpy() == labels
    return float(right[labels].mean() + right[~labels].mean()) / 2


class PsdLogistic(Classic):
    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.register_buffer("weights", torch.zeros(0))

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(class_weight=_CLASS_WEIGHT, max_iter=100, tol=1e-3, warm_start=True)
        fits = []
        for strength in (0.1, 1, 10):
            model.set_params(C=strength / inputs.shape[1]).fit(inputs.numpy(), labels)
            fits.append(torch.tensor(np.append(model.coef_[0], model.intercept_), dtype=torch.float32))
        self.weights = max(fits, key=lambda weights: _macc(val_inputs @ weights[:-1] + weights[-1], val_labels))

    def forward(self, psd: Tensor) -> Tensor:
        return self.features(psd) @ self.weights[:-1] + self.weights[-1]


class PsdSvm(Classic):
    """The logit is the distance from the margin."""

    kernel: ClassVar[str] = "rbf"

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.register_buffer("vectors", torch.zeros(0))
        self.register_buffer("weights", torch.zeros(0))

    def _similarity(self, first: Tensor, second: Tensor) -> Tensor:
        """scikit-learn's kernels at gamma = 1 / features, by one matrix product instead of libsvm's loop."""
        products = (first @ second.T).div_(first.shape[1])
        if self.kernel == "rbf":
            return products.mul_(2).sub_(_mean_square(first)[:, None]).sub_(_mean_square(second)).exp_()
        return products if self.kernel == "linear" else products.add_(1).pow_(3)

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.svm import SVC

        if len(inputs) <= _MOST_PRECOMPUTED:
            model, given = SVC(kernel="precomputed"), self._similarity(inputs, inputs).double()
        else:
            model, given = SVC(kernel=self.kernel, gamma=1, coef0=1, cache_size=2000), inputs / inputs.shape[1] ** 0.5
        to_val, fits = self._similarity(val_inputs, inputs), []
        for strength in (0.1, 1, 10):
            model.set_params(C=strength, class_weight=_CLASS_WEIGHT).fit(given.numpy(), labels)
            weights = torch.tensor(np.append(model.dual_coef_[0], model.intercept_), dtype=torch.float32)
            fits.append(
                (_macc(to_val[:, model.support_] @ weights[:-1] + weights[-1], val_labels), model.support_, weights)
            )
        _, support, self.weights = max(fits, key=lambda fit: fit[0])
        self.vectors = inputs[support]

    def forward(self, psd: Tensor) -> Tensor:
        return self._similarity(self.features(psd), self.vectors) @ self.weights[:-1] + self.weights[-1]


def _mean_square(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=1).square() / rows.shape[1]


class PsdSvmLinear(PsdSvm):
    kernel = "linear"


class PsdSvmPoly(PsdSvm):
    kernel = "poly"


class PsdForest(Classic):
    """100 or 200 trees, whichever does better on validation data, and no class weights."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.trees = Trees()

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(200, n_jobs=-1, random_state=seed).fit(inputs.numpy(), labels)

        def adopt(count: int) -> float:
            trees = [estimator.tree_ for estimator in forest.estimators_[:count]]
            self.trees.adopt(trees, [tree.value[:, 0, 1] / count for tree in trees])
            return _macc(self.trees(val_inputs) - 0.5, val_labels)

        adopt(max((100, 200), key=adopt))

    def forward(self, psd: Tensor) -> Tensor:
        return self.trees(self.features(psd)).logit(eps=1e-3)


class _Energy(Classic):
    """The energy distribution: a chunk's spectrogram averaged over time."""

    def features(self, inputs: Tensor) -> Tensor:
        return inputs.mean(dim=1)


class EnergyLogistic(_Energy, PsdLogistic): ...


class EnergySvm(_Energy, PsdSvm): ...


class EnergySvmLinear(_Energy, PsdSvmLinear): ...


class EnergySvmPoly(_Energy, PsdSvmPoly): ...


class EnergyForest(_Energy, PsdForest): ...
