"""A trained model, and the self-contained folder that it is saved as. Importing this needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self, cast

import numpy as np
import safetensors
import safetensors.numpy

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing, write_json
from pcgflow.common.graphs import Graph
from pcgflow.common.numeric import expit
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract, filter_banks
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.models.inference.card import CODE, Card, damaged, read_card, write_card
from pcgflow.models.inference.combining import Calibration, Scores, calibrated, combine, confidence
from pcgflow.models.inference.function_files import ARCHIVE, with_function_files, write_function_files
from pcgflow.models.inference.graph_network import GraphNetwork, weights_mark
from pcgflow.models.inference.reference import Reference, reference_frames
from pcgflow.models.inference.seen import Seen, read_seen
from pcgflow.models.inference.site_heads import SiteHeads, site_logits
from pcgflow.models.params import Plan

if TYPE_CHECKING:
    from pcgflow.models.architectures.network import Network

_GRAPH = "graph.onnx"
_SITE_HEADS = "site_heads.safetensors"
FILES = (
    "model.json", "weights.safetensors", "filter_banks.safetensors", "reference.json", "heard.json", "segmenter.json",
    _GRAPH, _SITE_HEADS, CODE, ARCHIVE,
)  # fmt: skip
"""All that a model's folder may hold."""


class Trained(Protocol):
    """What prediction needs of a `Network`."""

    def probabilities(self, examples: Examples) -> np.ndarray: ...
    def aggregate(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray: ...
    def example_outputs(self, examples: Examples) -> tuple[np.ndarray, np.ndarray]: ...
    def embeddings(self, examples: Examples) -> np.ndarray: ...
    def arrays(self) -> dict[str, np.ndarray]: ...


FrameCache = dict[FrontEnd, np.ndarray]
"""The frames of one recording that have been extracted so far."""


def score(
    network: Trained, how: str, examples: Examples, chunks: np.ndarray, calibration: Calibration | None
) -> Scores:
    """Return each recording's scores, from the probabilities `chunks` of its examples."""
    both = {way: network.aggregate(combine(chunks, examples.recording, way), examples) for way in ("mean", "vote")}
    per_recording = np.split(calibrated(chunks, calibration), np.flatnonzero(np.diff(examples.recording)) + 1)
    grades = np.array([confidence(each) for each in per_recording])
    return Scores(calibrated(both[how], calibration), both["mean"], both["vote"], grades, per_recording)


def _in_torch(plan: Plan, weights: dict[str, np.ndarray]) -> "Network":
    from pcgflow.models.architectures.network import Ensemble, build_network

    members = [
        build_network(plan.recipe.like or plan.architecture, plan.shapes, plan.revision)
        for _ in range(plan.budget.members)
    ]
    network = Ensemble(members) if len(members) > 1 else members[0]
    network.load_weights(weights)
    return network.eval()


def _restore(plan: Plan, weights: dict[str, np.ndarray], folder: Path) -> Trained:
    """The network as it predicts: on the CPU, and without torch where it was saved with a graph."""
    if plan.recipe.network or (plan.layers.has_graph and (folder / _GRAPH).exists()):
        return GraphNetwork(Graph((folder / _GRAPH).read_bytes()), weights)
    return _in_torch(plan, weights)


@dataclass(frozen=True)
class Model:
    """All that it takes to get from samples to a probability."""

    card: Card
    network: Trained
    segmenter: Segmenter | None = None
    banks: Mapping[str, np.ndarray] | None = None
    """The mel filter banks that it was saved with. Without them, they are computed."""
    seen: Seen | None = None
    site_heads: SiteHeads = field(default_factory=dict)

    @property
    def sites(self) -> list[str]:
        """The chest sites that change its answer."""
        return sorted({*self.site_heads, *self.card.site_calibrations})

    def examples(self, samples: np.ndarray, cache: FrameCache | None = None) -> Examples:
        """Return the examples of one recording. Models that share a front end and a `cache` extract frames once."""
        plan = self.card.plan
        if cache is None or self.segmenter:
            frames = extract(samples, dict(plan.stores), self.segmenter, self.banks)
        else:
            missing = {name: front_end for name, front_end in plan.stores if front_end not in cache}
            if missing:
                for name, values in extract(samples, missing, None, self.banks).items():
                    cache[missing[name]] = values
            frames = {name: cache[front_end] for name, front_end in plan.stores}
        return Examples.of([frames], plan.stores, plan.recipe.cut)

    def score(self, examples: Examples, chunks: np.ndarray | None = None, site: str = "") -> Scores:
        """Return the scores of each recording among the examples, whose probabilities may be known as `chunks`."""
        if chunks is None and self.site_heads:
            chunks = self.chunk_probabilities(*self.network.example_outputs(examples), site)
        if chunks is None:
            chunks = self.network.probabilities(examples)
        return score(self.network, self.card.plan.recipe.combine, examples, chunks, self.card.calibration_at(site))

    def chunk_probabilities(self, logits: np.ndarray, features: np.ndarray, site: str) -> np.ndarray:
        """Return each example's probability before the calibration, from what the network gives for it."""
        return expit(site_logits(logits, features, site, self.site_heads, self.card.site_fallback))

    def reference(self) -> Reference:
        """Return the model's answer to the reference signals."""
        plan = self.card.plan
        frames = reference_frames(dict(plan.stores), self.segmenter, self.banks)
        examples = Examples.of(frames, plan.stores, plan.recipe.cut)
        return Reference.of(frames, *(self.score(examples, site=site) for site in ["", *sorted(self.site_heads)]))

    def save(self, folder: Path) -> None:
        """Write the model's folder, whole or not at all."""
        plan = self.card.plan
        weights = self.network.arrays()
        banks = dict(self.banks or filter_banks(dict(plan.stores)))
        with replacing(folder) as draft:
            write_card(draft, self.card)
            write_function_files(draft, self.card)
            if plan.layers.has_graph:
                (draft / _GRAPH).write_bytes(self.graph())
            as_loaded = replace(self, network=_restore(plan, weights, draft))
            write_json(draft / "reference.json", as_loaded.reference().model_dump())
            (draft / "weights.safetensors").write_bytes(safetensors.numpy.save(weights))
            (draft / "filter_banks.safetensors").write_bytes(safetensors.numpy.save(banks))
            if self.site_heads:
                (draft / _SITE_HEADS).write_bytes(safetensors.numpy.save(dict(self.site_heads)))
            if self.seen:
                self.seen.save(draft)
            if self.segmenter:
                self.segmenter.save(draft / "segmenter.json")

    def graph(self) -> bytes:
        """Return the ONNX graph of its network, whose architecture must have one."""
        if isinstance(self.network, GraphNetwork):
            return self.network.graph.content
        from pcgflow.models.architectures.export import export_graph

        weights = self.network.arrays()
        if self.card.plan.recipe.network:
            return export_graph(cast("Network", self.network), weights_mark(weights), any_length=False)
        return export_graph(_in_torch(self.card.plan, weights), weights_mark(weights))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a model's folder, and refuse a model that no longer gives the answer that it was saved with."""
        card = with_function_files(read_card(folder), folder)
        segmenter = load_segmenter(folder / "segmenter.json") if card.plan.needs_segmenter else None
        try:
            weights = safetensors.numpy.load((folder / "weights.safetensors").read_bytes())
            network = _restore(card.plan, weights, folder)
            if card.format == 1:  # It holds neither filter banks nor a reference answer.
                return cls(card, network, segmenter, seen=read_seen(folder))
            banks = safetensors.numpy.load((folder / "filter_banks.safetensors").read_bytes())
            model = cls(card, network, segmenter, banks, read_seen(folder))
            if card.site_correlation is not None:
                heads = safetensors.numpy.load((folder / _SITE_HEADS).read_bytes())
                model = replace(model, site_heads=heads)
            saved = Reference.model_validate_json((folder / "reference.json").read_bytes())
            cause = model.reference().difference(saved, card.plan)
        except (OSError, RuntimeError, KeyError, ValueError, safetensors.SafetensorError):
            raise damaged(folder) from None
        if cause:
            raise PcgflowError(
                f"The model {folder} no longer answers a test signal as it did when it was saved: {cause}; "
                "restore its files, use the pcgflow and libraries that saved it, or train it again."
            )
        return model
