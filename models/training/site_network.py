"""A pcgnet as it is fine-tuned on people: with a head for each chest site, and the loss on a person's mean logit."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from pcgflow.models.architectures.network import Network
from pcgflow.models.architectures.pcgnet import Pcgnet
from pcgflow.models.inference.site_heads import SiteHeads
from pcgflow.models.params import Plan
from pcgflow.models.training.people import UNNAMED_CHANCE
from pcgflow.models.training.sampling import EXAMPLES_OF_A_PERSON


class SiteNetwork(Network):
    """It exists only in training. A batch has `EXAMPLES_OF_A_PERSON` examples of each person in a row."""

    standardised = False

    def __init__(self, network: Pcgnet, heads: SiteHeads) -> None:
        super().__init__(network.shapes)
        self.network, self.sites = network, list(heads)
        self.heads = nn.Parameter(torch.tensor(np.array(list(heads.values())), dtype=torch.float32))

    def forward(self, *inputs: Tensor) -> Tensor:
        """The last input has each row's number from `number_sites`."""
        logits, features = self.network.logits_and_features(*inputs[:-1])
        is_there = inputs[-1][:, None] == torch.arange(1, len(self.sites) + 1, device=logits.device)
        added = (features.float()[:, None] * self.heads[:, :-1]).sum(2) + self.heads[:, -1]
        return logits + (added * is_there).sum(1)

    def penalty(self) -> Tensor | float:
        return self.network.penalty()

    def loss(self, logits: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
        of_people = (values.reshape(-1, EXAMPLES_OF_A_PERSON).mean(1) for values in (logits, labels, weights))
        return super().loss(*of_people)

    def site_heads(self) -> SiteHeads:
        """Return the heads as they are saved."""
        return dict(zip(self.sites, self.heads.detach().cpu().numpy(), strict=True))


def plan_for_people(plan: Plan) -> Plan:
    """Return the plan with batches of whole people, which are drawn with equal classes.

    Nothing is generated that would give one of a person's examples another label.
    """
    recipe = plan.recipe
    changes = {
        "augment": recipe.augment and recipe.augment.keeping_labels(),
        "batch_size": math.ceil(recipe.batch_size / EXAMPLES_OF_A_PERSON) * EXAMPLES_OF_A_PERSON,
        "balance": "sources",
    }
    return plan.model_copy(update={"recipe": recipe.model_copy(update=changes)})


def unname_sites(places: Tensor) -> Tensor:
    """Return the sites' numbers of a batch, with zero for all examples of some people."""
    of_people = places.reshape(-1, EXAMPLES_OF_A_PERSON)
    return (of_people * (torch.rand(len(of_people), 1, device=places.device) >= UNNAMED_CHANCE)).flatten()


def join_members(members: Sequence[SiteHeads]) -> SiteHeads:
    """Return the heads of an ensemble, whose logit is its members' mean and whose features are theirs in a row."""
    stacked = {site: np.array([heads[site] for heads in members]) / len(members) for site in members[0]}
    return {site: np.append(heads[:, :-1], heads[:, -1].sum()).astype(np.float32) for site, heads in stacked.items()}


def split_members(heads: SiteHeads, count: int) -> list[SiteHeads]:
    """Return each member's heads, as before `join_members`. They share the bias evenly."""
    return [
        {site: np.append(count * np.split(head[:-1], count)[member], head[-1]) for site, head in heads.items()}
        for member in range(count)
    ]
