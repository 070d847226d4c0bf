"""Fitting a pcgnet's logistic regression to a training's recordings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pcgflow.models.architectures.network import Labelled, Network
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.site_heads import SiteHeads
from pcgflow.models.training.linear_head import PENALTY, fit_linear_head
from pcgflow.models.training.people import number_people, person_weights
from pcgflow.models.training.site_regression import fit_site_heads


def fit_linear(network: Network, train: Labelled) -> None:
    """Fit the regression to single recordings, and make it part of the network."""
    head = fit_linear_head(*_regression_data(network, train), PENALTY)
    network.load_weights(head.merged_into(network.arrays()))


def fit_linear_to_people(network: Network, train: Labelled, sites: Sequence[str], start: Card) -> SiteHeads:
    """Fit it to people as `adapt` does, make the common head part of the network, and return those of the sites."""
    assert train.groups is not None
    assert train.places is not None
    logits, features, labels, weights = _regression_data(network, train)
    people = number_people(train.groups, labels)
    head = fit_site_heads(logits, features, labels, weights, PENALTY, people=people, places=train.places, sites=sites)
    head = head.blended(logits, labels, weights, start)
    network.load_weights(head.merged_into(network.arrays()))
    return head.site_heads


def _regression_data(network: Network, train: Labelled) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each recording's mean logit, mean features, label and weight."""
    assert train.groups is not None
    per_example = np.column_stack(network.example_outputs(train.examples))
    means = pd.DataFrame(per_example).groupby(train.examples.recording).mean().to_numpy()
    return means[:, 0], means[:, 1:], train.labels, person_weights(train.labels, train.groups, train.sources)
