"""A trained model, and the self-contained folder that it is saved as."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import safetensors
import safetensors.torch
import torch

from pcgflow.corpora.storage import replacing, write_json
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.models.card import Card, damaged, read_card
from pcgflow.models.combining import combine, sureness
from pcgflow.models.network import Network, build_network
from pcgflow.models.scores import Scores

_BATCH = 64


@torch.no_grad()
def chunk_probabilities(network: Network, examples: Examples) -> np.ndarray:
    """Always in float32, so that an answer does not depend on the machine's support for bfloat16."""
    network.eval()
    batches = np.split(np.arange(len(examples)), range(_BATCH, len(examples), _BATCH))
    logits = [network(*network.inputs(examples.batch(chosen))).cpu() for chosen in batches]
    return torch.cat(logits).double().sigmoid().numpy()


def score(network: Network, how: str, examples: Examples, chunks: np.ndarray) -> Scores:
    both = {way: network.judge(combine(chunks, examples.recording, way), examples) for way in ("mean", "vote")}
    parts = np.split(chunks, np.flatnonzero(np.diff(examples.recording)) + 1)
    return Scores(both[how], both["mean"], both["vote"], np.array([sureness(part) for part in parts]), parts)


@dataclass(frozen=True)
class Model:
    card: Card
    network: Network
    segmenter: Segmenter | None = None

    def examples(self, samples: np.ndarray) -> Examples:
        plan = self.card.plan
        return Examples.of([extract(samples, plan.front_ends, self.segmenter)], plan.stores, plan.recipe.cut)

    def score(self, examples: Examples) -> Scores:
        return score(self.network, self.card.plan.recipe.combine, examples, chunk_probabilities(self.network, examples))

    def save(self, folder: Path) -> None:
        with replacing(folder) as draft:
            write_json(draft / "model.json", self.card.model_dump(mode="json"))
            weights = {name: values.cpu().contiguous() for name, values in self.network.state_dict().items()}
            (draft / "weights.safetensors").write_bytes(safetensors.torch.save(weights))
            if self.segmenter:
                self.segmenter.save(draft / "segmenter.json")

    @classmethod
    def load(cls, folder: Path) -> Self:
        card = read_card(folder)
        network = build_network(card.plan.architecture, card.plan.shapes)
        try:
            network.load_weights(safetensors.torch.load_file(folder / "weights.safetensors"))
        except (OSError, RuntimeError, safetensors.SafetensorError):
            raise damaged(folder) from None
        return cls(
            card, network.eval(), Segmenter.load(folder / "segmenter.json") if card.plan.needs_segmenter else None
        )
