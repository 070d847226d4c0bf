"""One step of training, and the state that a checkpoint holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from pcgflow.models.architectures.network import Network
from pcgflow.models.params import Recipe
from pcgflow.models.training.augmentation.augmenter import copy_counts
from pcgflow.models.training.device import mixed_dtype, needs_loss_scaling, tune_cpu

_CODEC_WEIGHT, _NOISY_WEIGHT = 0.2, 0.7


class Stepper:
    """Takes Adam steps in the precision that suits the network's device. No step waits for a GPU."""

    def __init__(self, network: Network, recipe: Recipe, precision: str) -> None:
        self.network, self._augment = network, recipe.augment
        device = network.device
        if device.type == "cpu":
            tune_cpu()
            for layer in network.modules():
                if isinstance(layer, torch.nn.Conv2d):
                    layer.weight.data = layer.weight.data.to(memory_format=torch.channels_last)
        self._dtype = mixed_dtype(network, device, precision)
        self.scaler = torch.amp.GradScaler("cuda", enabled=needs_loss_scaling(network, device, self._dtype))
        self.optimiser = torch.optim.AdamW(
            network.parameters(),
            torch.tensor(recipe.learning_rate, device=device) if device.type == "cuda" else recipe.learning_rate,
            eps=network.adam_epsilon,
            weight_decay=recipe.weight_decay,
            fused=device.type in ("cpu", "cuda"),
            capturable=device.type == "cuda",
        )
        # torch warns that steps outside a graph are slower when capturable, which fused ones are not.
        vars(self.optimiser)["_warned_capturable_if_run_uncaptured"] = True

    def logits(self, inputs: list[Tensor]) -> Tensor:
        """Return the network's logits as float32."""
        if self._dtype is None:
            return self.network(*inputs)
        with torch.autocast(self.network.device.type, self._dtype, cache_enabled=self.network.device.type != "cuda"):
            return self.network(*inputs).float()

    def step(self, inputs: list[Tensor], labels: Tensor, weights: Tensor, learning_rate: float | Tensor) -> Tensor:
        """Update the weights on one batch, all of it on the device, and return its loss.

        Rows beyond the labels are copies. One through a codec is pulled together with its example, and a noisy one
        towards its example's probability, which knows better than the label whether there was anything to hear.
        """
        group = self.optimiser.param_groups[0]
        if isinstance(group["lr"], Tensor):  # A graph would keep a plain number for ever.
            group["lr"].fill_(learning_rate)
        else:
            group["lr"] = learning_rate
        self.optimiser.zero_grad()
        codec_copies, _ = copy_counts(self._augment, len(labels))
        logits, encoded, noisy = self.logits(inputs).tensor_split([len(labels), len(labels) + codec_copies])
        loss = self.network.loss(logits, labels.float(), weights)
        penalty = self.network.penalty()
        if len(encoded):
            penalty = penalty + _CODEC_WEIGHT * (encoded - logits[: len(encoded)]).abs().mean()
        if len(noisy):
            penalty = penalty + _NOISY_WEIGHT * cross_entropy(noisy, logits[-len(noisy) :].detach().sigmoid())
        self.scaler.scale(loss + penalty).backward()
        self.scaler.step(self.optimiser)
        self.scaler.update()
        return loss.detach()

    @contextmanager
    def undoing_steps(self) -> Iterator[None]:
        """Put back all that steps change. Every tensor keeps its address, and new moments of Adam stay, as zeros."""
        before = {name: tensor.detach().clone() for name, tensor in self._tensors().items()}
        moments_before = {moment: moment.clone() for moment in self._moments()}
        scaler = self.scaler.state_dict()
        yield
        with torch.no_grad():
            for name, tensor in self._tensors().items():
                # A custom network may make a tensor in its first step, which is then its start.
                if name in before and before[name].shape == tensor.shape:
                    tensor.copy_(before[name])
            for moment in self._moments():
                moment.copy_(moments_before[moment]) if moment in moments_before else moment.zero_()
        self.scaler.load_state_dict(scaler)

    def _tensors(self) -> dict[str, Tensor]:
        named = [*self.network.named_parameters(), *self.network.named_buffers()]
        return {name: tensor for name, tensor in named if not torch.nn.parameter.is_lazy(tensor)}

    def _moments(self) -> list[Tensor]:
        return [tensor for state in self.optimiser.state.values() for tensor in state.values()]

    def state(self) -> dict[str, Any]:
        """Return all that it takes to go on from here."""
        parts: dict[str, Any] = {"network": self.network, "optimiser": self.optimiser, "scaler": self.scaler}
        return {name: part.state_dict() for name, part in parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`, which may be from another kind of device. This replaces the optimiser's tensors."""
        self.network.load_state_dict(state["network"])
        # The settings stay this device's: MPS has no fused Adam, and only CUDA scales the loss.
        self.optimiser.load_state_dict({**self.optimiser.state_dict(), "state": state["optimiser"]["state"]})
        if state["scaler"]:
            self.scaler.load_state_dict(state["scaler"])
        # Fused Adam wants each moment laid out as its weights are, which is channels-last on a CPU only.
        for weights, moments in self.optimiser.state.items():
            for name in ("exp_avg", "exp_avg_sq"):
                moments[name] = torch.empty_like(weights).copy_(moments[name])
