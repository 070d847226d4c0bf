"""A logistic regression on a network's logit and pooled features. Importing this needs no torch."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize

from pcgflow.common.graphs import Graph
from pcgflow.common.numeric import expit
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.combining import Calibration
from pcgflow.models.inference.graph_network import GraphNetwork, weights_mark
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.site_heads import SiteHeads, site_logits
from pcgflow.models.training.calibration import fit_calibration

_GAIN_PENALTY = 0.5
"""The network's own logit is nearly free, so with few people the regression stays close to the network."""
_SPREAD_FLOOR = 0.1
"""Of the median spread. A feature that is all but constant must not get a huge weight."""
MAX_STEPS = 200
PENALTY = 10.0
_KEPT_SHARE = 0.5
"""Of a blend's logit, the part that is the network's own."""


@dataclass(frozen=True)
class LinearHead:
    """The new logit adds `gain` times the network's, `weights` times its features, `bias`, and its site's head."""

    gain: float
    weights: np.ndarray
    bias: float
    site_heads: SiteHeads = field(default_factory=dict)

    def __call__(
        self,
        logits: np.ndarray,
        features: np.ndarray,
        sites: np.ndarray | str = "",
        fallback: Calibration | None = None,
    ) -> np.ndarray:
        common = self.gain * logits + features @ self.weights + self.bias
        return site_logits(common, features, sites, self.site_heads, fallback)

    def blended(self, logits: np.ndarray, labels: np.ndarray, weights: np.ndarray, start: Card) -> "LinearHead":
        """Return a blend of this head with the `logits` of the network that it starts from.

        Where those say little about these labels, little of them is kept.
        """
        slope = min(fit_calibration(expit(logits), labels, weights)[0], (start.calibration or (1, 0))[0])
        share = 1 - _KEPT_SHARE
        heads = {site: share * head for site, head in self.site_heads.items()}
        return LinearHead(share * self.gain + _KEPT_SHARE * slope, share * self.weights, share * self.bias, heads)

    def added_to(self, model: Model) -> Model:
        """Return the model that gives the new logit. It loses any heads for sites that it had."""
        from pcgflow.models.export.head import with_head

        weights = self.merged_into(model.network.arrays(), model.card.plan.budget.members)
        graph = with_head(model.graph(), self.gain, self.weights, self.bias, weights_mark(weights))
        heads = {site: head.astype(np.float32) for site, head in self.site_heads.items()}
        return replace(model, network=GraphNetwork(Graph(graph), weights), site_heads=heads)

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


def input_scale(inputs: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs' mean, and a scale in which all have a penalty of one. The problem is then well conditioned."""
    spread = inputs.std(axis=0)
    spread = np.maximum(spread, _SPREAD_FLOOR * np.median(spread) + 1e-6)
    return inputs.mean(axis=0), 1 / (spread * np.sqrt([_GAIN_PENALTY, *[penalty] * (inputs.shape[1] - 1)]))


def fit_linear_head(
    logits: np.ndarray, features: np.ndarray, labels: np.ndarray, weights: np.ndarray, penalty: float
) -> LinearHead:
    """Return the regression for recordings with their mean `logits` and `features`, and these `weights`.

    The `penalty` is on the squared weights of the standardised features, against a loss in which a person counts once.
    """
    inputs = np.column_stack([logits, features])
    mean, scale = input_scale(inputs, penalty)
    scaled = ((inputs - mean) * scale).astype(np.float32)

    def loss_and_gradient(line: np.ndarray) -> tuple[float, np.ndarray]:
        bias, slopes = line[0], line[1:]
        fitted = scaled @ slopes.astype(np.float32) + bias
        errors = weights * (expit(fitted) - labels)
        loss = weights @ (np.logaddexp(0, fitted) - labels * fitted) + slopes @ slopes / 2
        return float(loss), np.append(errors.sum(), errors.astype(np.float32) @ scaled + slopes)

    start = np.zeros(1 + scaled.shape[1])
    options = {"maxiter": MAX_STEPS, "ftol": 1e-6}
    bias, *slopes = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    line = np.array(slopes) * scale
    return LinearHead(float(line[0]), line[1:], float(bias - line @ mean))
