"""The one contract of all models: per store a tensor (examples, frames, width) in, a logit per example out."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from pcgflow.common.numeric import expit, logit
from pcgflow.features.examples import Batch, Examples
from pcgflow.models.architectures.catalog import find_architecture

_OUTPUTS_BATCH = 256
_SUREST = 1e-12

Shapes = Sequence[tuple[int, int]]
DeviceBatch = list[tuple[Tensor, Tensor | None]]
"""A `Batch` on a device. Where every frame is real, their number may be None."""


def to_device(values: np.ndarray, device: torch.device) -> Tensor:
    """Return an array as a tensor on a device. From pinned memory, the copy to a GPU does not wait for its work."""
    tensor = torch.from_numpy(values)
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


@dataclass(frozen=True)
class Labelled:
    """Examples, with the label and the source of each of their recordings."""

    examples: Examples
    labels: np.ndarray
    sources: np.ndarray
    is_own: np.ndarray | None = None
    own_share: float | None = None
    """The least share of each class that is to be drawn from the recordings marked in `is_own`."""
    groups: np.ndarray | None = None
    places: np.ndarray | None = None
    """Only in a training on people: each recording's number from `number_sites`."""

    @property
    def example_labels(self) -> np.ndarray:
        """The label of each example."""
        return self.labels[self.examples.recording]


class Network(nn.Module):
    """A logit over zero means positive. Subclasses build their layers from `shapes` and define `forward`."""

    bfloat16_on_cpu: ClassVar[bool] = True
    """False where the benchmark finds that casting costs more than it saves."""
    standardised: ClassVar[bool] = True
    """Whether spectral inputs are z-scored with the training set's statistics. Waveforms never are."""
    adam_epsilon: ClassVar[float] = 1e-7

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.shapes = list(shapes)
        self.scoring_batch_size = 64
        """A training on a card raises it."""
        self._learning: list[nn.Module] | None = None
        for i, (_, width) in enumerate(shapes):
            self.register_buffer(f"mean{i}", torch.zeros(width))
            self.register_buffer(f"scale{i}", torch.ones(width))

    @property
    def device(self) -> torch.device:
        """The device that holds the weights."""
        return self.get_buffer("mean0").device

    def fit_standardisation(self, batch: Batch) -> None:
        """Take the mean and scale of each spectral input from a batch of training examples."""
        if self.standardised:
            self._fit_spectral_inputs(batch)

    def _fit_spectral_inputs(self, batch: Batch) -> None:
        for i, (frames, _) in enumerate(batch[: len(self.shapes)]):
            if frames.shape[2] > 1:
                values = torch.from_numpy(frames).flatten(0, 1).float()
                self.get_buffer(f"mean{i}").copy_(values.mean(0))
                self.get_buffer(f"scale{i}").copy_(1 / values.std(0, correction=0).clamp(min=1e-2))

    def standardise(self, values: Tensor, place: int) -> Tensor:
        """Return the input at this place, z-scored."""
        return (values - self.get_buffer(f"mean{place}")) * self.get_buffer(f"scale{place}")

    def inputs(self, batch: Batch, raw: bool = False) -> list[Tensor]:
        """Return float32 tensors on the network's device: standardised unless `raw`, and zero in the padding."""
        device = self.device
        moved = [
            (to_device(frames, device), to_device(real, device) if real.min() < frames.shape[1] else None)
            for frames, real in batch
        ]
        return self.prepare(moved, raw)

    def prepare(self, batch: DeviceBatch, raw: bool = False) -> list[Tensor]:
        """Return the `inputs` of a batch that is on the device already."""
        tensors = []
        for i, (frames, real) in enumerate(batch):
            values = frames.float()
            if self.standardised and not raw:
                values.sub_(self.get_buffer(f"mean{i}")).mul_(self.get_buffer(f"scale{i}"))
            if real is not None:
                inside = torch.arange(frames.shape[1], device=frames.device) < real[:, None]
                values.mul_(inside[..., None])
            tensors.append(values)
        return tensors

    def freeze_all_but_head(self) -> None:
        """Let only the head learn: the module of that name, or else the last dense layer."""
        dense_layers = [layer for layer in self.modules() if isinstance(layer, nn.Linear)]
        head = getattr(getattr(self, "module", self), "head", None) or dense_layers[-1]
        self.requires_grad_(False)
        head.requires_grad_(True)
        self._learning = [head]

    def train(self, mode: bool = True) -> Self:
        """Frozen layers stay as in prediction, so that their batch norms keep their statistics."""
        if self._learning is None:
            return super().train(mode)
        super().train(False)
        for module in self._learning:
            module.train(mode)
        return self

    def outputs(self, *inputs: Any) -> dict[str, Tensor]:
        """Return what its ONNX graph gives, if it has one: `logits`, the positive one first, and `features`."""
        raise NotImplementedError

    def loss(self, logits: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
        """Return a batch's training loss. Each example has a logit, a label of 0.0 or 1.0, and a weight."""
        return cross_entropy(logits, labels, weights)

    def penalty(self) -> Tensor | float:
        """Return what is added to the training loss, once after each `forward`."""
        return 0.0

    def finish(self, train: Labelled, val: Labelled, val_probabilities: np.ndarray, seed: int) -> None:
        """Fit whatever works on whole recordings, after the layers are trained."""

    def aggregate(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        """Return each recording's final probability, from that of its combined chunks."""
        return probabilities

    @torch.no_grad()
    def probabilities(self, examples: Examples) -> np.ndarray:
        """Return each example's probability, computed in float32 whether or not the machine has bfloat16."""
        self.eval()
        logits = [self(*self.inputs(batch)) for batch in examples.batches(self.scoring_batch_size)]
        return torch.cat(logits).cpu().double().sigmoid().numpy()

    @torch.no_grad()
    def example_outputs(self, examples: Examples) -> tuple[np.ndarray, np.ndarray]:
        """Return each example's first logit and its features, for a network that has `outputs`."""
        self.eval()
        batches = [self.outputs(*self.inputs(batch[: len(self.shapes)])) for batch in examples.batches(_OUTPUTS_BATCH)]
        logits, features = (
            torch.cat([each[name] for each in batches]).cpu().numpy() for name in ("logits", "features")
        )
        return logits[:, 0], features

    @torch.no_grad()
    def embeddings(self, examples: Examples) -> np.ndarray:
        """Return for each example what the last dense layer reads, or without one its flat input."""
        self.eval()
        batches = [self._embedding(self.inputs(batch)).cpu() for batch in examples.batches(self.scoring_batch_size)]
        return torch.cat(batches).numpy()

    def _embedding(self, inputs: list[Tensor]) -> Tensor:
        return self.with_last_layers_input(inputs)[1]

    def with_last_layers_input(self, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return the logits, and a row for each example of what the last dense layer read, or else the first input."""
        read = [inputs[0]]
        layers = [layer for layer in self.modules() if isinstance(layer, nn.Linear)]
        hooks = [layer.register_forward_pre_hook(lambda _, given: read.append(given[0])) for layer in layers]
        try:
            logits = self(*inputs)
        finally:
            for hook in hooks:
                hook.remove()
        return logits, read[-1].reshape(logits.shape[0], -1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return a copy of the weights, for saving."""
        return {name: values.cpu().numpy().copy(order="C") for name, values in self.state_dict().items()}

    def load_weights(self, weights: dict[str, np.ndarray]) -> None:
        """Take saved weights. Buffers such as support vectors get their size from them."""
        for name, buffer in self.named_buffers():
            if name in weights and not buffer.numel():
                buffer.resize_(weights[name].shape)
        self.load_state_dict({name: torch.from_numpy(values) for name, values in weights.items()})


class Classic(Network):
    """A model that scikit-learn fits at once. Its arrays are buffers, so it is saved and run like a network."""

    def fit(self, inputs: Tensor, labels: np.ndarray, val_inputs: Tensor, val_labels: np.ndarray, seed: int) -> None:
        """Fit to `inputs`, and choose among settings on the validation inputs."""
        raise NotImplementedError

    def features(self, inputs: Tensor) -> Tensor:
        """Return what `fit` receives for a batch of the one input."""
        return inputs.flatten(1)


def at_mean_logit(of_members: Sequence[np.ndarray]) -> np.ndarray:
    """Return an ensemble's probabilities from those of its members."""
    if len(of_members) == 1:
        return of_members[0]
    return expit(logit(np.clip(of_members, _SUREST, 1 - _SUREST)).mean(axis=0))


class Ensemble(Network):
    """The mean logit of networks that were trained apart."""

    def __init__(self, members: Sequence[Network]) -> None:
        super().__init__(members[0].shapes)
        self.members = nn.ModuleList(members)

    @property
    def networks(self) -> list[Network]:
        """Its members."""
        return cast(list[Network], list(self.members))

    @property
    def device(self) -> torch.device:
        return self.networks[0].device

    def inputs(self, batch: Batch, raw: bool = False) -> list[Tensor]:
        return self.networks[0].inputs(batch, raw)

    def finish(self, train: Labelled, val: Labelled, val_probabilities: np.ndarray, seed: int) -> None:
        for number, member in enumerate(self.networks):
            member.finish(train, val, val_probabilities, (seed + number) % 2**32)

    def aggregate(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        return np.mean([member.aggregate(probabilities, examples) for member in self.networks], axis=0)

    def probabilities(self, examples: Examples) -> np.ndarray:
        """Each member standardises the examples in its own way."""
        return at_mean_logit([member.probabilities(examples) for member in self.networks])

    def embeddings(self, examples: Examples) -> np.ndarray:
        return np.hstack([member.embeddings(examples) for member in self.networks])

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        of_members = [member.outputs(*inputs) for member in self.networks]
        return {
            "logits": torch.stack([outputs["logits"] for outputs in of_members]).mean(0),
            "features": torch.cat([outputs["features"] for outputs in of_members], 1),
        }


def build_network(architecture: str, shapes: Shapes, revision: int | None = None) -> Network:
    """Return an untrained network, by default of the architecture's newest revision."""
    entry = find_architecture(architecture, revision)
    module = importlib.import_module(f"pcgflow.models.architectures.{entry.module}")
    network: Network = getattr(module, entry.network)(shapes)
    return network
