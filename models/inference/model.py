"""A trained model, and the self-contained folder that it is saved as. Importing this needs no torch."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import numpy as np
import safetensors
import safetensors.numpy

from pcgflow.common.files import replacing, write_json
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.models.inference.card import Card, damaged, read_card
from pcgflow.models.inference.combining import Calibration, Scores, calibrated, combine, sureness
from pcgflow.models.params import Plan, catalog_entry


class Trained(Protocol):
    """What prediction needs of a `Network`."""

    def probabilities(self, examples: Examples) -> np.ndarray: ...
    def judge(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray: ...
    def arrays(self) -> dict[str, np.ndarray]: ...


def score(
    network: Trained, how: str, examples: Examples, chunks: np.ndarray, calibration: Calibration | None
) -> Scores:
    both = {way: network.judge(combine(chunks, examples.recording, way), examples) for way in ("mean", "vote")}
    parts = np.split(calibrated(chunks, calibration), np.flatnonzero(np.diff(examples.recording)) + 1)
    grades = np.array([sureness(part) for part in parts])
    return Scores(calibrated(both[how], calibration), both["mean"], both["vote"], grades, parts)


def _restore(plan: Plan, weights: dict[str, np.ndarray]) -> Trained:
    if runner := catalog_entry(plan.architecture).runner:
        return importlib.import_module(f"pcgflow.models.architectures.{runner}").Runner(plan, weights)
    from pcgflow.models.architectures.network import build_network

    network = build_network(plan.architecture, plan.shapes)
    network.load_weights(weights)
    return network.eval()


@dataclass(frozen=True)
class Model:
    card: Card
    network: Trained
    segmenter: Segmenter | None = None

    def examples(self, samples: np.ndarray) -> Examples:
        plan = self.card.plan
        return Examples.of([extract(samples, dict(plan.stores), self.segmenter)], plan.stores, plan.recipe.cut)

    def score(self, examples: Examples) -> Scores:
        chunks = self.network.probabilities(examples)
        return score(self.network, self.card.plan.recipe.combine, examples, chunks, self.card.calibration)

    def save(self, folder: Path) -> None:
        with replacing(folder) as draft:
            write_json(draft / "model.json", self.card.model_dump(mode="json"))
            (draft / "weights.safetensors").write_bytes(safetensors.numpy.save(self.network.arrays()))
            if self.segmenter:
                self.segmenter.save(draft / "segmenter.json")

    @classmethod
    def load(cls, folder: Path) -> Self:
        card = read_card(folder)
        try:
            network = _restore(card.plan, safetensors.numpy.load((folder / "weights.safetensors").read_bytes()))
        except (OSError, RuntimeError, KeyError, ValueError, safetensors.SafetensorError):
            raise damaged(folder) from None
        return cls(card, network, Segmenter.load(folder / "segmenter.json") if card.plan.needs_segmenter else None)
