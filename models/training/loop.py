"""The one training loop of all networks."""

import math
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.progress import progress
from pcgflow.models.architectures.network import Labelled, Network
from pcgflow.models.params import Plan, Recipe
from pcgflow.models.training.augmentation import Augmenter
from pcgflow.models.training.device import mixed_dtype, tune_cpu
from pcgflow.models.training.sampling import class_weights, draw_batches, spread_evenly

Check = dict[str, float]
"""`examples` seen, `train_loss` since the check before, and `val_loss`."""

CHECKPOINT_SECONDS = 30.0
_TWIN_WEIGHT = 0.2


class Stepper:
    """Adam steps in the precision that suits the network's device."""

    def __init__(self, network: Network, recipe: Recipe, precision: str) -> None:
        self.network, kind = network, network.device.type
        if kind == "cpu":
            tune_cpu()
            for layer in network.modules():
                if isinstance(layer, torch.nn.Conv2d):
                    layer.weight.data = layer.weight.data.to(memory_format=torch.channels_last)
        self._dtype = mixed_dtype(network, network.device, precision)
        self.scaler = torch.amp.GradScaler("cuda", enabled=self._dtype == torch.float16)
        self.optimiser = torch.optim.AdamW(
            network.parameters(),
            recipe.learning_rate,
            eps=network.adam_epsilon,
            weight_decay=recipe.weight_decay,
            fused=kind in ("cpu", "cuda"),
        )

    def logits(self, inputs: list[Tensor]) -> Tensor:
        if self._dtype is None:
            return self.network(*inputs)
        with torch.autocast(self.network.device.type, self._dtype):
            return self.network(*inputs).float()

    def step(self, inputs: list[Tensor], labels: np.ndarray, weights: np.ndarray, learning_rate: float) -> Tensor:
        """Examples beyond the labels are twins of the first ones, and should get their logits."""
        targets, weighted = (torch.from_numpy(values).float().to(self.network.device) for values in (labels, weights))
        self.optimiser.param_groups[0]["lr"] = learning_rate
        self.optimiser.zero_grad()
        logits, twins = self.logits(inputs).tensor_split([len(labels)])
        loss, penalty = cross_entropy(logits, targets, weighted), self.network.penalty()
        if len(twins):
            penalty = penalty + _TWIN_WEIGHT * (twins - logits[: len(twins)]).abs().mean()
        self.scaler.scale(loss + penalty).backward()
        self.scaler.step(self.optimiser)
        self.scaler.update()
        return loss.detach()


def learning_rate(recipe: Recipe, step: int, steps: int) -> float:
    rate = recipe.learning_rate / (1 + recipe.decay * step)
    if recipe.schedule == "cosine":
        rate *= min(1.0, (step + 1) / (0.1 * steps)) * (1 + math.cos(math.pi * step / steps)) / 2
    return rate


def run_loop(
    network: Network,
    plan: Plan,
    train: Labelled,
    val: Labelled,
    precision: str,
    checkpoint: Path | None = None,
    on_check: Callable[[Check], None] | None = None,
) -> list[Check]:
    """Train until the budget or the patience ends, and return the curve.

    All randomness is seeded anew at each check, so a run resumed from `checkpoint` ends with the same weights.
    """
    recipe, budget = plan.recipe, plan.budget
    steps = math.ceil(budget.total(len(train.examples)) / recipe.batch_size)
    checks = min(steps, budget.checks or budget.epochs or 10)
    labels = train.example_labels
    weights = class_weights(labels) if recipe.balance == "weights" else np.ones(len(labels), np.float32)
    watched = spread_evenly(val.example_labels, min(6000, max(64, steps * recipe.batch_size // checks // 3)), plan.seed)
    stepper = Stepper(network, recipe, precision)
    augment = recipe.augment and Augmenter(recipe.augment, plan.stores[0][1], network.device)
    history, best = _resume(checkpoint, stepper)
    saved_at, seen = time.monotonic(), int(history[-1]["examples"]) if history else 0
    with progress(f"{plan.task}-{plan.architecture}", total=steps * recipe.batch_size, initial=seen, unit="ex") as bar:
        for check in range(len(history), checks):
            if budget.patience and history and len(history) - 1 - _best_check(history) >= budget.patience:
                break
            first, last = steps * check // checks, steps * (check + 1) // checks
            rng = np.random.default_rng([plan.seed, check])
            torch.manual_seed(int(rng.integers(2**62)))
            network.train()
            total = torch.zeros((), device=network.device)
            for step, chosen in enumerate(
                draw_batches(train, recipe.balance, recipe.batch_size, first, last, plan.seed), first
            ):
                inputs, targets = network.inputs(train.examples.batch(chosen, rng)), labels[chosen]
                if augment:
                    inputs, targets = augment(inputs, targets)
                total += stepper.step(inputs, targets, weights[chosen], learning_rate(recipe, step, steps))
                bar.update(len(chosen))
            losses = {"train_loss": total.item() / (last - first), "val_loss": _val_loss(stepper, val, watched, recipe)}
            if not all(map(math.isfinite, losses.values())):
                raise PcgflowError(f"Training diverged; lower architectures.{plan.architecture}.learning_rate.")
            history.append({"examples": last * recipe.batch_size, **losses})
            bar.set_postfix(losses, refresh=False)
            if recipe.keep == "best" and _best_check(history) == check:
                best.clear()
                best.update({name: values.to("cpu", copy=True) for name, values in network.state_dict().items()})
            if checkpoint and time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                _save(checkpoint, stepper, history, best)
                saved_at = time.monotonic()
            if on_check:
                on_check(history[-1])
    if best:
        network.load_state_dict(best)
    network.zero_grad()
    return history


def _best_check(history: list[Check]) -> int:
    return int(np.argmin([check["val_loss"] for check in history]))


@torch.no_grad()
def _val_loss(stepper: Stepper, val: Labelled, watched: np.ndarray, recipe: Recipe) -> float:
    """With both classes weighing the same."""
    network, labels = stepper.network.eval(), val.example_labels[watched]
    batches = np.split(watched, range(recipe.batch_size, len(watched), recipe.batch_size))
    logits = torch.cat([stepper.logits(network.inputs(val.examples.batch(chosen))) for chosen in batches]).cpu()
    return cross_entropy(logits, torch.from_numpy(labels).float(), torch.from_numpy(class_weights(labels))).item()


def _parts(stepper: Stepper) -> dict[str, Any]:
    return {"network": stepper.network, "optimiser": stepper.optimiser, "scaler": stepper.scaler}


def _save(checkpoint: Path, stepper: Stepper, history: list[Check], best: dict[str, Tensor]) -> None:
    state = {name: part.state_dict() for name, part in _parts(stepper).items()}
    with replacing(checkpoint) as draft, draft.open("wb") as file:
        try:
            torch.save({**state, "history": history, "best": best}, file)
        except RuntimeError as error:  # torch hides a full disk behind its own error.
            raise error.__context__ or error from None


def _resume(checkpoint: Path | None, stepper: Stepper) -> tuple[list[Check], dict[str, Tensor]]:
    if checkpoint is None:
        return [], {}
    try:
        state = torch.load(checkpoint, map_location="cpu", weights_only=True)
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
        return [], {}
    for name, part in _parts(stepper).items():
        part.load_state_dict(state[name])
    return state["history"], state["best"]
