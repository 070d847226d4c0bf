"""A logistic regression with a head for each chest site, fitted to people. Importing this needs no torch."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from pcgflow.common.numeric import expit
from pcgflow.models.training.linear_head import MAX_STEPS, LinearHead, input_scale
from pcgflow.models.training.people import UNNAMED_CHANCE, keep_sites

_SITE_PENALTY_SHARE = 0.2
"""Of the common head's penalty. A site's head sees only a part of each person, so the same would all but silence it."""
_DRAWS = 16
"""Of each person's sites."""


def fit_site_heads(
    logits: np.ndarray,
    features: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    *,
    people: np.ndarray,
    places: np.ndarray,
    sites: Sequence[str],
) -> LinearHead:
    """Return what `fit_linear_head` does, with a head for each of `sites` and the loss on a person's mean logit.

    `people` and `places` have each recording's number from `number_people` and `number_sites`.
    """
    inputs = np.column_stack([logits, features])
    mean, scale = input_scale(inputs, penalty)
    scaled = ((inputs - mean) * scale).astype(np.float32)
    # The first column is the common head. The sites' heads do not read the network's logit.
    reach = np.full((scaled.shape[1], 1 + len(sites)), _SITE_PENALTY_SHARE**-0.5, np.float32)
    reach[0], reach[:, 0] = 0, 1
    pooling = _pooling(people, places, reach.shape[1])
    back = pooling.T.tocsr()
    targets = np.tile(np.bincount(people, labels) > 0, _DRAWS)
    shares = np.tile(np.bincount(people, weights), _DRAWS) / _DRAWS

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        table = values.reshape(-1, reach.shape[1]).astype(np.float32)
        fitted = pooling @ (scaled @ (table[1:] * reach) + table[0]).ravel()
        errors = (back @ (shares * (expit(fitted) - targets))).reshape(len(scaled), -1).astype(np.float32)
        penalised = np.append(0, values[1:])  # The common bias is free.
        loss = shares @ (np.logaddexp(0, fitted) - targets * fitted) + penalised @ penalised / 2
        return float(loss), np.append(errors.sum(axis=0), scaled.T @ errors * reach) + penalised

    start = np.zeros(reach.size + reach.shape[1])
    options = {"maxiter": MAX_STEPS, "ftol": 1e-5}
    table = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    table = table.reshape(-1, reach.shape[1])
    lines = table[1:] * reach * scale[:, None]
    common, *of_sites = np.vstack([lines, table[0] - mean @ lines]).T
    heads = {site: head[1:] for site, head in zip(sites, of_sites, strict=True)}
    return LinearHead(float(common[0]), common[1:-1], float(common[-1]), heads)


def _pooling(people: np.ndarray, places: np.ndarray, heads: int) -> sparse.csr_array:
    """The matrix from every head's logit for every recording to each person's logit, in each draw of their sites."""
    rng, count = np.random.default_rng(0), people.max() + 1
    takes = np.zeros((count, heads))
    np.add.at(takes, (people, places), 1)
    common = np.arange(len(people)) * heads
    draws = []
    for _ in range(_DRAWS):
        kept = keep_sites(takes > 0, rng)
        shares = kept[people, places] / takes[people, places] / kept.sum(axis=1)[people]
        is_named = (rng.random(count) >= UNNAMED_CHANCE)[people] & (places > 0)
        cells = np.tile(people, 2), np.append(common, common + places)
        draws.append(sparse.csr_array((np.append(shares, shares * is_named), cells), (count, len(people) * heads)))
    return sparse.vstack(draws, format="csr")
