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
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.device import mixed_dtype, tune_cpu
from pcgflow.models.training.sampling import class_weights, draw_batches, spread_evenly

Check = dict[str, float]
"""`examples` seen, `train_loss` since the check before, and `val_loss`."""

CHECKPOINT_SECONDS = 30.0
_SYSTOLIC_SOURCES = ["circor"]
"""Those whose murmurs have a known timing: 178 of CirCor's 179 patients with a murmur have a systolic one."""
_CONSISTENCY_WEIGHT = 0.2
_WARM_UP_SHARE = 0.1
_DEFAULT_CHECKS = 10
_TRAIN_EXAMPLES_PER_VAL_EXAMPLE = 3
_MIN_VAL_EXAMPLES = 64
_MAX_VAL_EXAMPLES = 6000


class Stepper:
    """Takes Adam steps in the precision that suits the network's device."""

    def __init__(self, network: Network, recipe: Recipe, precision: str) -> None:
        self.network = network
        device_type = network.device.type
        if device_type == "cpu":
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
            fused=device_type in ("cpu", "cuda"),
        )

    def logits(self, inputs: list[Tensor]) -> Tensor:
        """Return the network's logits as float32."""
        if self._dtype is None:
            return self.network(*inputs)
        with torch.autocast(self.network.device.type, self._dtype):
            return self.network(*inputs).float()

    def step(self, inputs: list[Tensor], labels: np.ndarray, weights: np.ndarray, learning_rate: float) -> Tensor:
        """Update the weights on one batch, and return its cross entropy.

        Examples beyond the labels are copies of the first ones. A consistency loss pulls each pair's logits together.
        """
        targets = torch.from_numpy(labels).float().to(self.network.device)
        loss_weights = torch.from_numpy(weights).float().to(self.network.device)
        self.optimiser.param_groups[0]["lr"] = learning_rate
        self.optimiser.zero_grad()
        logits, copy_logits = self.logits(inputs).tensor_split([len(labels)])
        loss = cross_entropy(logits, targets, loss_weights)
        penalty = self.network.penalty()
        if len(copy_logits):
            consistency_loss = (copy_logits - logits[: len(copy_logits)]).abs().mean()
            penalty = penalty + _CONSISTENCY_WEIGHT * consistency_loss
        self.scaler.scale(loss + penalty).backward()
        self.scaler.step(self.optimiser)
        self.scaler.update()
        return loss.detach()


def learning_rate(recipe: Recipe, step: int, steps: int) -> float:
    """Return the rate at this one of so many steps. The cosine schedule starts with a linear warm-up."""
    rate = recipe.learning_rate / (1 + recipe.decay * step)
    if recipe.schedule == "cosine":
        warm_up = min(1.0, (step + 1) / (_WARM_UP_SHARE * steps))
        rate *= warm_up * (1 + math.cos(math.pi * step / steps)) / 2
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
    recipe = plan.recipe
    budget = plan.budget
    steps = math.ceil(budget.total(len(train.examples)) / recipe.batch_size)
    total_examples = steps * recipe.batch_size
    checks = min(steps, budget.checks or budget.epochs or _DEFAULT_CHECKS)
    labels = train.example_labels
    weights = class_weights(labels) if recipe.balance == "weights" else np.ones(len(labels))
    is_systolic = np.isin(train.sources, _SYSTOLIC_SOURCES)[train.examples.recording]
    val_subset = _val_subset(val, total_examples // checks, plan.seed)
    stepper = Stepper(network, recipe, precision)
    augmenter = None
    if recipe.augment:
        _, front_end = plan.stores[0]
        augmenter = Augmenter(recipe.augment, front_end, network.device)

    history, best_weights = _resume(checkpoint, stepper)
    examples_seen = int(history[-1]["examples"]) if history else 0
    saved_at = time.monotonic()
    with progress(f"{plan.task}-{plan.architecture}", total=total_examples, initial=examples_seen, unit="ex") as bar:
        for check in range(len(history), checks):
            if _out_of_patience(history, budget.patience):
                break
            first_step = steps * check // checks
            last_step = steps * (check + 1) // checks
            rng = np.random.default_rng([plan.seed, check])
            torch.manual_seed(int(rng.integers(2**62)))

            network.train()
            summed_loss = torch.zeros((), device=network.device)
            batches = draw_batches(train, recipe.balance, recipe.batch_size, first_step, last_step, plan.seed)
            for step, chosen in enumerate(batches, first_step):
                inputs = network.inputs(train.examples.batch(chosen, rng))
                targets = labels[chosen]
                if augmenter:
                    inputs, targets = augmenter(inputs, targets, is_systolic[chosen])
                summed_loss += stepper.step(inputs, targets, weights[chosen], learning_rate(recipe, step, steps))
                bar.update(len(chosen))

            losses = {
                "train_loss": summed_loss.item() / (last_step - first_step),
                "val_loss": _val_loss(stepper, val, val_subset, recipe.batch_size),
            }
            if not all(map(math.isfinite, losses.values())):
                raise PcgflowError(f"Training diverged; lower architectures.{plan.architecture}.learning_rate.")
            history.append({"examples": last_step * recipe.batch_size, **losses})
            bar.set_postfix(losses, refresh=False)
            if recipe.keep == "best" and _best_check(history) == check:
                best_weights.clear()  # Frees the last copy before the next is made.
                for name, values in network.state_dict().items():
                    best_weights[name] = values.to("cpu", copy=True)
            if checkpoint and time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                _save(checkpoint, stepper, history, best_weights)
                saved_at = time.monotonic()
            if on_check:
                on_check(history[-1])
    if best_weights:
        network.load_state_dict(best_weights)
    network.zero_grad()
    return history


def _best_check(history: list[Check]) -> int:
    return int(np.argmin([check["val_loss"] for check in history]))


def _out_of_patience(history: list[Check], patience: int | None) -> bool:
    if not patience or not history:
        return False
    checks_since_best = len(history) - 1 - _best_check(history)
    return checks_since_best >= patience


def _val_subset(val: Labelled, train_examples_per_check: int, seed: int) -> np.ndarray:
    """Return the examples that each check scores: few enough that the checks cost little beside the training."""
    wanted = train_examples_per_check // _TRAIN_EXAMPLES_PER_VAL_EXAMPLE
    count = min(_MAX_VAL_EXAMPLES, max(_MIN_VAL_EXAMPLES, wanted))
    return spread_evenly(val.example_labels, count, seed)


@torch.no_grad()
def _val_loss(stepper: Stepper, val: Labelled, subset: np.ndarray, batch_size: int) -> float:
    """Return the cross entropy on the subset, with both classes weighing the same."""
    network = stepper.network.eval()
    batches = np.split(subset, range(batch_size, len(subset), batch_size))
    logits = torch.cat([stepper.logits(network.inputs(val.examples.batch(chosen))) for chosen in batches]).cpu()
    labels = val.example_labels[subset]
    weights = torch.from_numpy(class_weights(labels)).float()
    return cross_entropy(logits, torch.from_numpy(labels).float(), weights).item()


def _stateful_parts(stepper: Stepper) -> dict[str, Any]:
    return {"network": stepper.network, "optimiser": stepper.optimiser, "scaler": stepper.scaler}


def _save(checkpoint: Path, stepper: Stepper, history: list[Check], best: dict[str, Tensor]) -> None:
    state = {name: part.state_dict() for name, part in _stateful_parts(stepper).items()}
    with replacing(checkpoint) as draft, draft.open("wb") as file:
        try:
            torch.save({**state, "history": history, "best": best}, file)
        except RuntimeError as error:  # torch hides a full disk behind its own error.
            raise error.__context__ or error from None


def _resume(checkpoint: Path | None, stepper: Stepper) -> tuple[list[Check], dict[str, Tensor]]:
    """Restore the stepper, and return the curve and the best weights so far. Without a readable file, start anew."""
    if checkpoint is None:
        return [], {}
    try:
        state = torch.load(checkpoint, map_location="cpu", weights_only=True)
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
        return [], {}
    for name, part in _stateful_parts(stepper).items():
        part.load_state_dict(state[name])
    return state["history"], state["best"]
