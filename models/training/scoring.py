"""A model's scores on examples, with those of each of its seeds, from one pass of each network."""

import numpy as np
import pandas as pd
import torch

from pcgflow.common.numeric import expit
from pcgflow.features.examples import Examples
from pcgflow.models.architectures.network import Ensemble, Network, at_mean_logit
from pcgflow.models.inference.combining import Calibration
from pcgflow.models.inference.model import Model, Trained, score
from pcgflow.models.inference.site_heads import SiteHeads, site_logits
from pcgflow.models.params import Plan
from pcgflow.models.training.device import deterministic_kernels, explaining_memory
from pcgflow.models.training.scores import scores_table
from pcgflow.models.training.site_network import split_members
from pcgflow.models.training.task_sites import chest_sites


def member_probabilities(
    network: Trained,
    heads: SiteHeads,
    plan: Plan,
    examples: Examples,
    rows: pd.DataFrame,
    fallback: Calibration | None = None,
) -> list[np.ndarray]:
    """Return from each member the probabilities of the examples, which are those of these rows of the manifest."""

    def probabilities(member: Trained, its_heads: SiteHeads) -> np.ndarray:
        if not its_heads:
            return member.probabilities(examples)
        sites = np.array(chest_sites(rows))[examples.recording]
        return expit(site_logits(*member.example_outputs(examples), sites, its_heads, fallback))

    members, device = _members(network), network.device if isinstance(network, Network) else torch.device("cpu")
    with deterministic_kernels(device), explaining_memory(plan.architecture):
        return list(map(probabilities, members, split_members(heads, len(members))))


def tabulate_scores(model: Model, examples: Examples, of_members: list[np.ndarray], ids: pd.Series) -> pd.DataFrame:
    """Return the table of scores, from `member_probabilities`."""
    how, calibration = model.card.plan.recipe.combine, model.card.calibration
    pairs = zip(_members(model.network), of_members, strict=True) if len(of_members) > 1 else ()
    of_seeds = [score(member, how, examples, chunks, calibration) for member, chunks in pairs]
    return scores_table(model.score(examples, at_mean_logit(of_members)), ids, of_seeds)


def _members(network: Trained) -> list[Trained]:
    return [*network.networks] if isinstance(network, Ensemble) else [network]
