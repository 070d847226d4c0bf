"""A logistic regression on a network's logit and pooled features. Importing this needs no torch."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from pcgflow.common.graphs import Graph
from pcgflow.common.numeric import expit
from pcgflow.models.inference.graph_network import GraphNetwork, weights_mark
from pcgflow.models.inference.model import Model

_GAIN_PENALTY = 0.5
"""The network's own logit is nearly free, so with few people the regression stays close to the network."""
_SPREAD_FLOOR = 0.1
"""Of the median spread. A feature that is all but constant must not get a huge weight."""
_MAX_STEPS = 200


@dataclass(frozen=True)
class LinearHead:
    """The new logit is `gain` times the network's, plus `weights` times its features, plus `bias`."""

    gain: float
    weights: np.ndarray
    bias: float

    def __call__(self, logits: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self.gain * logits + features @ self.weights + self.bias

    def shrunk(self, kept_share: float, slope: float) -> "LinearHead":
        """Return a blend of this head with `slope` times the network's own logit, which makes up `kept_share`."""
        share = 1 - kept_share
        return LinearHead(share * self.gain + kept_share * slope, share * self.weights, share * self.bias)

    def added_to(self, model: Model) -> Model:
        """Return the model whose network gives the new logit."""
        from pcgflow.models.export.head import with_head

        weights = self.merged_into(model.network.arrays(), model.card.plan.budget.members)
        graph = with_head(model.graph(), self.gain, self.weights, self.bias, weights_mark(weights))
        return replace(model, network=GraphNetwork(Graph(graph), weights))

    def merged_into(self, arrays: dict[str, np.ndarray], members: int = 1) -> dict[str, np.ndarray]:
        """Return the weights of a pcgnet, or of an ensemble of `members`, that gives the new logit itself."""
        merged = dict(arrays)
        for member, weights in enumerate(np.split(self.weights, members)):
            prefix = f"members.{member}." if members > 1 else ""
            # An ensemble takes the mean of its members, and the regression their sum.
            for name, added in (("gain", 0), ("weights", members * weights), ("bias", self.bias)):
                key = f"{prefix}linear_{name}"
                merged[key] = (self.gain * arrays[key] + added).astype(np.float32)
        return merged


def person_weights(labels: np.ndarray, groups: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return each recording's weight. They add up to the number of people, who weigh the same within a class.

    Both classes weigh the same in each source that has both, so that the source says as little as it can.
    """
    weights = np.zeros(len(labels))
    for source in np.unique(sources):
        classes = [side & (sources == source) for side in (labels, ~labels)]
        present = [members for members in classes if members.any()]
        people = len(np.unique(groups[sources == source]))
        for members in present:
            _, person, takes = np.unique(groups[members], return_inverse=True, return_counts=True)
            weights[members] = people / len(present) / len(takes) / takes[person]
    for side in (labels, ~labels):
        weights[side] *= len(np.unique(groups)) / 2 / weights[side].sum()
    return weights


def fit_linear_head(
    logits: np.ndarray, features: np.ndarray, labels: np.ndarray, weights: np.ndarray, penalty: float
) -> LinearHead:
    """Return the regression for recordings with their mean `logits` and `features`, and these `weights`.

    The `penalty` is on the squared weights of the standardised features, against a loss in which a person counts once.
    """
    inputs = np.column_stack([logits, features])
    mean, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread = np.maximum(spread, _SPREAD_FLOOR * np.median(spread) + 1e-6)
    # With the penalties in the scale of the inputs, the problem is well conditioned.
    scale = 1 / (spread * np.sqrt([_GAIN_PENALTY, *[penalty] * features.shape[1]]))
    scaled = ((inputs - mean) * scale).astype(np.float32)

    def loss_and_gradient(line: np.ndarray) -> tuple[float, np.ndarray]:
        bias, slopes = line[0], line[1:]
        fitted = scaled @ slopes.astype(np.float32) + bias
        errors = weights * (expit(fitted) - labels)
        loss = weights @ (np.logaddexp(0, fitted) - labels * fitted) + slopes @ slopes / 2
        return float(loss), np.append(errors.sum(), errors.astype(np.float32) @ scaled + slopes)

    start = np.zeros(1 + scaled.shape[1])
    options = {"maxiter": _MAX_STEPS, "ftol": 1e-6}
    bias, *slopes = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    line = np.array(slopes) * scale
    return LinearHead(float(line[0]), line[1:], float(bias - line @ mean))
