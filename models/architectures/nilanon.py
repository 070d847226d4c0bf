"""Nilanon, Yao, Hao, Purushotham and Liu: Normal / Abnormal Heart Sound Recordings Classification Using
Convolutional Neural Network, CinC 2016. Figure 2 and section 2.2.1.

- `psd_cnn` reads 5 s as a log PSD of 99 by 101: one convolution of 64 filters, and a dense layer of 64.
- `psd_logistic`, `psd_svm` (RBF), `psd_svm_linear`, `psd_svm_poly` and `psd_forest` read it flattened.
- The five `energy_` models read its mean over time.
- `pcgflow reproduce` also gives the logistic regression, the RBF SVM and the forest 13 MFCC, of windows of 25 ms every
  10 ms. The `mfcc_` variants read them flattened, and the `mean_mfcc_` variants read their mean over time.

The text's 150 ms windows do not give the figure's input; 100 ms do, and are used. The logarithm, the epochs and the
CNN's class weights are our choice. Logistic regression and SVMs weigh the positives 4 to 1. One of three regularisation
strengths, and a forest of 100 or 200 trees, are chosen on validation data. The Hamming window, the MFCC's 26 mel
filters and the SVMs' gamma of 1 / features are our choice too. A recording's probability is the mean of its chunks.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from pcgflow.models.architectures.layers.blocks import dense, initialise_as_keras
from pcgflow.models.architectures.layers.fast import BatchNorm2d, Dropout
from pcgflow.models.architectures.layers.trees import Trees
from pcgflow.models.architectures.network import Classic, Network, Shapes

_CLASS_WEIGHT = {False: 1, True: 4}
_C_CANDIDATES = (0.1, 1, 10)
"""scikit-learn's C, the inverse of the regularisation's strength. Validation data choose among them."""
_TREE_COUNTS = (100, 200)
_MAX_PRECOMPUTED_EXAMPLES = 15_000
_KERNEL_CACHE_MB = 2000
_MIN_FOREST_PROBABILITY = 1e-3


def _size_after_cnn(size: int) -> int:
    return ((size - 11) // 6 + 1) // 2


class PsdCnn(Network):
    """Classifies a spectrogram with one convolution and one dense layer."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        ((frames, width),) = shapes
        rows = _size_after_cnn(frames)
        columns = _size_after_cnn(width)
        self.layers = nn.Sequential(
            nn.Conv2d(1, 64, 11, stride=6), nn.ReLU(inplace=True),
            Dropout(0.2), BatchNorm2d(64), nn.MaxPool2d(2), nn.Flatten(),
            *dense(64 * rows * columns, 64), Dropout(0.5),
            nn.Linear(64, 1),
        )  # fmt: skip
        initialise_as_keras(self)

    def forward(self, psd: Tensor) -> Tensor:
        return self.layers(psd[:, None])[:, 0]


def _macc(logits: Tensor, labels: np.ndarray) -> float:
    right = (logits > 0).numpy() == labels
    return float(right[labels].mean() + right[~labels].mean()) / 2


def _linear(features: Tensor, weights: Tensor) -> Tensor:
    """The last of the weights is the intercept."""
    return features @ weights[:-1] + weights[-1]


class PsdLogistic(Classic):
    """Classifies a flattened spectrogram by logistic regression."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.register_buffer("weights", torch.zeros(0))

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(class_weight=_CLASS_WEIGHT, max_iter=100, tol=1e-3, warm_start=True)
        candidates = []
        for c in _C_CANDIDATES:
            model.set_params(C=c / inputs.shape[1]).fit(inputs.numpy(), labels)
            candidates.append(torch.tensor(np.append(model.coef_[0], model.intercept_), dtype=torch.float32))
        self.weights = max(candidates, key=lambda weights: _macc(_linear(val_inputs, weights), val_labels))

    def forward(self, psd: Tensor) -> Tensor:
        return _linear(self.features(psd), self.weights)


class PsdSvm(Classic):
    """Classifies a flattened spectrogram by a support vector machine. The logit is the distance from the margin."""

    kernel: ClassVar[str] = "rbf"

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.register_buffer("vectors", torch.zeros(0))
        self.register_buffer("weights", torch.zeros(0))

    def _similarity(self, first: Tensor, second: Tensor) -> Tensor:
        """Return scikit-learn's kernel at gamma = 1 / features, by one matrix product instead of libsvm's loop."""
        products = (first @ second.T).div_(first.shape[1])
        if self.kernel == "rbf":
            return products.mul_(2).sub_(_mean_square(first)[:, None]).sub_(_mean_square(second)).exp_()
        if self.kernel == "poly":
            return products.add_(1).pow_(3)
        return products

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.svm import SVC

        if len(inputs) <= _MAX_PRECOMPUTED_EXAMPLES:
            model = SVC(kernel="precomputed")
            model_inputs = self._similarity(inputs, inputs).double()
        else:
            model = SVC(kernel=self.kernel, gamma=1, coef0=1, cache_size=_KERNEL_CACHE_MB)
            model_inputs = inputs / inputs.shape[1] ** 0.5
        val_similarity = self._similarity(val_inputs, inputs)
        candidates = []
        for c in _C_CANDIDATES:
            model.set_params(C=c, class_weight=_CLASS_WEIGHT).fit(model_inputs.numpy(), labels)
            weights = torch.tensor(np.append(model.dual_coef_[0], model.intercept_), dtype=torch.float32)
            val_macc = _macc(_linear(val_similarity[:, model.support_], weights), val_labels)
            candidates.append((val_macc, model.support_, weights))
        _, support, self.weights = max(candidates, key=lambda candidate: candidate[0])
        self.vectors = inputs[support]

    def forward(self, psd: Tensor) -> Tensor:
        return _linear(self._similarity(self.features(psd), self.vectors), self.weights)


def _mean_square(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=1).square() / rows.shape[1]


class PsdSvmLinear(PsdSvm):
    """Uses a linear kernel."""

    kernel = "linear"


class PsdSvmPoly(PsdSvm):
    """Uses a cubic kernel."""

    kernel = "poly"


class PsdForest(Classic):
    """Classifies by 100 or 200 trees, whichever does better on validation data, and without class weights."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes)
        self.trees = Trees()

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(max(_TREE_COUNTS), n_jobs=-1, random_state=seed).fit(inputs.numpy(), labels)
        trees = [estimator.tree_ for estimator in forest.estimators_]
        val_maccs = []
        for count in _TREE_COUNTS:
            self._adopt(trees[:count])
            val_maccs.append(_macc(self.trees(val_inputs) - 0.5, val_labels))
        best_count = _TREE_COUNTS[np.argmax(val_maccs)]
        self._adopt(trees[:best_count])

    def _adopt(self, trees: list[Any]) -> None:
        """Take these trees, so that their sum is their mean probability of positive."""
        self.trees.adopt(trees, [tree.value[:, 0, 1] / len(trees) for tree in trees])

    def forward(self, psd: Tensor) -> Tensor:
        return self.trees(self.features(psd)).logit(eps=_MIN_FOREST_PROBABILITY)


class _Energy(Classic):
    """The energy distribution: a chunk's spectrogram averaged over time."""

    def features(self, inputs: Tensor) -> Tensor:
        return inputs.mean(dim=1)


class EnergyLogistic(_Energy, PsdLogistic):
    """Applies `PsdLogistic` to the energy distribution."""


class EnergySvm(_Energy, PsdSvm):
    """Applies `PsdSvm` to the energy distribution."""


class EnergySvmLinear(_Energy, PsdSvmLinear):
    """Applies `PsdSvmLinear` to the energy distribution."""


class EnergySvmPoly(_Energy, PsdSvmPoly):
    """Applies `PsdSvmPoly` to the energy distribution."""


class EnergyForest(_Energy, PsdForest):
    """Applies `PsdForest` to the energy distribution."""
