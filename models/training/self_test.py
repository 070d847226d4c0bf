"""Proving that a device trains: each network's loss and gradients there, beside plain PyTorch's on the CPU."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from pcgflow.models.architectures.layers import fast
from pcgflow.models.architectures.layers.fft_convolution import LongConv1d
from pcgflow.models.architectures.network import Classic, Network, Shapes, build_network
from pcgflow.models.params import Plan
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.stepper import Stepper

_FASTER_LAYERS = (
    fast.Conv1d, fast.BatchNorm1d, fast.BatchNorm2d, fast.MaxPool1d, fast.MaxPool2d,
    fast.Dropout, fast.OneStepLstm, LongConv1d,
)  # fmt: skip
_EXAMPLES = 8
_STEPS = 3
_MOST_FRAMES = 600
_LOSS_TOLERANCE = 1e-3
_GRADIENT_TOLERANCE = 0.03
"""Of a layer's gradient. Rounding can flip a ReLU or a pool's choice, which costs far more than the rounding itself."""
_GRADIENT_FLOOR = 1e-3
"""Of the whole gradient. That of a bias before a batch norm is rounding alone."""
_MIXED_LOSS_TOLERANCE = 0.1
_CPU = torch.device("cpu")


def use_plain_layers(network: nn.Module) -> None:
    """Turn a network's faster layers back into those of PyTorch that they derive from."""
    for layer in network.modules():
        if isinstance(layer, _FASTER_LAYERS):
            layer.__class__ = type(layer).__mro__[1]


def _shapes(plan: Plan) -> Shapes:
    """Short inputs keep the test quick, and run the same operations."""
    smallest = plan.layers.smallest
    pairs = zip(plan.shapes, smallest, strict=True)
    return [(min(frames, max(_MOST_FRAMES, 2 * fewest)), width) for (frames, width), (fewest, _) in pairs]


def network_to_test(plan: Plan) -> Network | None:
    """Return a seeded network without dropout, or None for a model that takes no steps."""
    torch.manual_seed(0)
    network = build_network(plan.recipe.like or plan.architecture, _shapes(plan), plan.revision)
    for layer in network.modules():
        if isinstance(layer, nn.Dropout | nn.Dropout1d | nn.Dropout2d):
            layer.p = 0.0
        elif isinstance(layer, nn.RNNBase):
            layer.dropout = 0.0
    return None if isinstance(network, Classic) else network


def training_fault(network: Network, plan: Plan, device: torch.device, precision: str) -> str | None:
    """Return how training `network` on the device differs from the CPU's plain arithmetic, or None if it does not."""
    rng = np.random.default_rng(0)
    batch = [
        (rng.normal(size=(_EXAMPLES, *shape)).astype(np.float16), np.full(_EXAMPLES, shape[0]))
        for shape in network.shapes
    ]
    labels = torch.arange(_EXAMPLES) % 2 == 0
    reference = copy.deepcopy(network)
    use_plain_layers(reference)
    right_loss, penalty, right_gradients = _loss_and_gradients(reference, reference.inputs(batch), labels)

    network, labels = network.to(device), labels.to(device)
    stepper = Stepper(network, plan.recipe, precision)
    inputs = network.inputs(batch)
    with _full_precision():
        loss, _, gradients = _loss_and_gradients(network, inputs, labels)
    if not math.isclose(loss, right_loss, rel_tol=_LOSS_TOLERANCE):
        return f"its loss is {loss:.4f}, and the CPU's {right_loss:.4f}"
    floor = _GRADIENT_FLOOR * torch.cat([right.flatten() for right in right_gradients.values()]).norm()
    for name, right in right_gradients.items():
        error = float((gradients.get(name, 0) - right).norm() / max(right.norm(), floor))
        if not error <= _GRADIENT_TOLERANCE:
            return f"the gradient of {name} differs from the CPU's by {error:.0%}"
    return _stepping_fault(stepper, plan, inputs, labels, right_loss - penalty)


def _loss_and_gradients(
    network: Network, inputs: list[Tensor], labels: Tensor
) -> tuple[float, float, dict[str, Tensor]]:
    """The loss, the penalty's part in it, and the gradients."""
    logits = network.train()(*inputs)
    penalty = torch.as_tensor(network.penalty())
    loss = cross_entropy(logits, labels.float()) + penalty
    loss.backward()
    weights = network.named_parameters()
    gradients = {name: values.grad.to(_CPU, copy=True) for name, values in weights if values.grad is not None}
    return loss.item(), penalty.item(), gradients


@contextmanager
def _full_precision() -> Iterator[None]:
    """cuDNN otherwise rounds float32 to TF32."""
    with torch.backends.cudnn.flags(enabled=torch.backends.cudnn.enabled, allow_tf32=False):
        yield


def _stepping_fault(stepper: Stepper, plan: Plan, inputs: list[Tensor], labels: Tensor, right: float) -> str | None:
    """Take real steps, in the precision and with the augmentation of a training."""
    recipe, weights = plan.recipe, torch.ones_like(labels, dtype=torch.float32)
    losses = [stepper.step(inputs, labels, weights, recipe.learning_rate).item() for _ in range(_STEPS)]
    if recipe.augment:
        if recipe.auxiliary_target:
            phase = torch.arange(inputs[0].shape[1], device=labels.device) / 10 % 4
            inputs = [*inputs, phase[None, :, None].repeat(_EXAMPLES, 1, 1)]
        varied, labels = Augmenter(recipe.augment, plan.stores[0][1], labels.device)(inputs, labels, labels)
        losses.append(stepper.step(varied, labels, weights, recipe.learning_rate).item())
    if not math.isclose(losses[0], right, rel_tol=_MIXED_LOSS_TOLERANCE):
        return f"in mixed precision its loss is {losses[0]:.3f}, and the CPU's {right:.3f}"
    if not all(map(math.isfinite, losses)) or not all(part.isfinite().all() for part in stepper.network.parameters()):
        return "a few steps leave numbers that are not finite"
    return None
