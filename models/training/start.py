"""Starting a training from a saved model's weights."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.models.inference.card import Card, read_card, start_folder
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import Seen, read_seen
from pcgflow.models.params import Plan


@dataclass(frozen=True)
class Start:
    """A saved model that fits a plan."""

    folder: Path
    card: Card
    seen: Seen

    def weights(self, member: int) -> dict[str, np.ndarray]:
        """Return the weights for one network of an ensemble. The saved model's own networks are taken in turn."""
        weights = Model.load(self.folder).network.arrays()
        saved_members = self.card.plan.budget.members
        prefix = f"members.{member % saved_members}." if saved_members > 1 else ""
        return {name.removeprefix(prefix): values.copy() for name, values in weights.items() if name.startswith(prefix)}


def find_start(plan: Plan, home: Path, manifest: pd.DataFrame) -> Start | None:
    """Return the model that a plan starts from, if any, and refuse one whose weights mean something else."""
    folder = start_folder(plan, home)
    if folder is None:
        return None
    card = read_card(folder)
    saved = card.plan
    where = f"architectures.{plan.architecture}.start_from"
    if (saved.layers, saved.recipe.network) != (plan.layers, plan.recipe.network):
        raise PcgflowError(
            f"{where} is revision {saved.revision} of {saved.architecture}, whose layers differ; "
            "start that architecture and revision from it."
        )
    if [each.model_dump() for _, each in saved.stores] != [each.model_dump() for _, each in plan.stores]:
        raise PcgflowError(f"{where} was trained on other front ends; give the recipe those in its model.json.")
    return Start(folder, card, seen_by(folder, manifest))


def seen_by(folder: Path, manifest: pd.DataFrame) -> Seen:
    """Return whom a saved model has seen. One that does not say may have seen all of its corpora but `test`."""
    seen, corpora = read_seen(folder), read_card(folder).corpora
    rows = manifest[manifest["corpus"].isin(corpora)]
    if seen is None:
        return Seen.of(rows[rows["split"] == "train"], rows[rows["split"] == "val"])
    if not seen.sources:
        seen = replace(seen, sources=frozenset(rows["source"][seen.knows(rows)]))
    return seen.sealed(manifest).unlocked(manifest["audio_digest"]) if "own" in corpora else seen
