"""Trainings that only `reproduce` runs: a recipe of params.yaml with one thing changed."""

from dataclasses import dataclass, field
from typing import Any

from pcgflow.features.params import FrontEnd
from pcgflow.models.architectures.catalog import VARIANT_NETWORKS
from pcgflow.models.params import Plan


@dataclass(frozen=True)
class Variant:
    """Describes how a variant differs from the recipe `like`. If `VARIANT_NETWORKS` has its name, its layers differ."""

    like: str
    cut: dict[str, float] = field(default_factory=dict)
    """The parameters of the cut that change."""
    stores: dict[str, FrontEnd] = field(default_factory=dict)
    """The inputs, in place of the recipe's."""

    def apply(self, name: str, plan: Plan) -> Plan:
        """Return the plan of the variant `name`, given that of the recipe which it is like."""
        recipe: dict[str, Any] = {
            "like": plan.recipe.like or self.like,
            "cut": plan.recipe.cut.model_copy(update=self.cut),
            "stores": list(self.stores or plan.recipe.stores),
        }
        changes: dict[str, Any] = {"architecture": name, "front_ends": self.stores or plan.front_ends}
        if name in VARIANT_NETWORKS:
            recipe |= {"like": name, "network": None}
            changes["revision"] = 1
        return plan.model_copy(update={**changes, "recipe": plan.recipe.model_copy(update=recipe)})
