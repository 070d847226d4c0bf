"""The one training loop of all networks."""

import logging
import math
import pickle
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.progress import progress
from pcgflow.features.examples import Batch
from pcgflow.models.architectures.network import Labelled, Network, to_device
from pcgflow.models.params import Plan, Recipe
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.augmentation.recorded_sounds import Sounds
from pcgflow.models.training.cuda_graph import as_graph
from pcgflow.models.training.device import deterministic_kernels
from pcgflow.models.training.sampling import class_weights, draw_batches, spread_evenly
from pcgflow.models.training.step import TrainingStep
from pcgflow.models.training.stepper import Stepper

log = logging.getLogger(__name__)

Check = dict[str, float]
"""`examples` seen, `train_loss` since the check before, and `val_loss`."""

CHECKPOINT_SECONDS = 30.0
GRAPH_DEVICES = ("cuda",)
_CARD_SCORING_BATCHES, _MOST_CARD_SCORING_EXAMPLES = 8, 512
"""A card scores so many training batches at once, which take little memory without their gradients."""
_NORM_BATCHES = 30
_WARM_UP_SHARE = 0.1
_TRAIN_EXAMPLES_PER_VAL_EXAMPLE = 3
_MIN_VAL_EXAMPLES = 64
_MAX_VAL_EXAMPLES = 6000


class Diverged(PcgflowError):
    """A loss is no longer finite."""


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
    sounds: Sounds | None = None,
    clips: Path | None = None,
) -> list[Check]:
    """Train until the budget or the patience ends, and return the curve.

    All randomness is seeded anew at each check, so a run resumed from `checkpoint` ends with the same weights.
    The augmentation's generated clips are kept in the folder `clips`.
    """
    recipe = plan.recipe
    budget = plan.budget
    steps = math.ceil(budget.total(len(train.examples)) / recipe.batch_size)
    total_examples = steps * recipe.batch_size
    checks = min(steps, budget.check_count)
    val_subset = _val_subset(val, total_examples // checks, plan.seed)
    val_batch_size = recipe.batch_size
    if network.device.type == "cuda":
        val_batch_size = min(_CARD_SCORING_BATCHES * recipe.batch_size, _MOST_CARD_SCORING_EXAMPLES)
        network.scoring_batch_size = val_batch_size
    stepper = Stepper(network, recipe, precision)
    augmenter = None
    if recipe.augment:
        _, front_end = plan.stores[0]
        augmenter = Augmenter(recipe.augment, front_end, network.device, total_examples, sounds, clips)
    step = TrainingStep(stepper, plan, train, augmenter)

    history, best_weights = _resume(checkpoint, stepper)
    examples_seen = int(history[-1]["examples"]) if history else 0
    if examples_seen:
        log.info("%s goes on from its checkpoint at %d examples.", plan.name, examples_seen)
    saved_at = time.monotonic()
    with (
        deterministic_kernels(network.device),
        progress(plan.name, total=total_examples, initial=examples_seen, unit="ex") as bar,
    ):
        take_step: Callable[..., None] = step
        if network.device.type in GRAPH_DEVICES:
            sample = next(step.feed.batches(draw_batches(train, recipe.balance, recipe.batch_size, 0, 1, plan.seed)))
            take_step = as_graph(step, [recipe.learning_rate, *sample], stepper, plan.name)
        for check in range(len(history), checks):
            if _out_of_patience(history, budget.patience):
                break
            first_step = steps * check // checks
            last_step = steps * (check + 1) // checks
            rng = np.random.default_rng([plan.seed, check])
            torch.manual_seed(int(rng.integers(2**62)))

            network.train()
            step.summed_loss.zero_()
            batches = draw_batches(train, recipe.balance, recipe.batch_size, first_step, last_step, plan.seed)
            for number, fed in enumerate(step.feed.batches(batches, rng), first_step):
                take_step(learning_rate(recipe, number, steps), *fed)
                bar.update(recipe.batch_size)

            losses = {
                "train_loss": step.summed_loss.item() / (last_step - first_step),
                "val_loss": _val_loss(stepper, val, val_subset, val_batch_size),
            }
            if not all(map(math.isfinite, losses.values())):
                raise Diverged(f"Training diverged; lower architectures.{plan.architecture}.learning_rate.")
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
        if recipe.refit_norms:
            _refit_norms(network, train, plan)
    network.zero_grad()
    return history


@torch.no_grad()
def _refit_norms(network: Network, train: Labelled, plan: Plan) -> None:
    """Dropout ahead of a batch norm leaves it with a variance that prediction never has."""
    network.eval()
    norms = [layer for layer in network.modules() if isinstance(layer, torch.nn.modules.batchnorm._BatchNorm)]
    batches = draw_batches(train, plan.recipe.balance, plan.recipe.batch_size, 0, _NORM_BATCHES, plan.seed)
    for count, chosen in enumerate(batches, 1):
        for layer in norms:
            layer.train().momentum = 1 / count
        network(*_inputs(network, train.examples.batch(chosen)[: len(network.shapes)], train, chosen))
    network.eval()


def _inputs(network: Network, batch: Batch, data: Labelled, chosen: np.ndarray) -> list[Tensor]:
    """The inputs for the batch of the `chosen` examples. In a training on people, their sites come last."""
    inputs = network.inputs(batch)
    if data.places is not None:
        inputs.append(to_device(data.places[data.examples.recording[chosen]], network.device))
    return inputs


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
    inputs = (_inputs(network, val.examples.batch(chosen), val, chosen) for chosen in batches)
    logits = torch.cat(list(map(stepper.logits, inputs))).cpu()
    labels = val.example_labels[subset]
    weights = torch.from_numpy(class_weights(labels)).float()
    return cross_entropy(logits, torch.from_numpy(labels).float(), weights).item()


def _save(checkpoint: Path, stepper: Stepper, history: list[Check], best: dict[str, Tensor]) -> None:
    with replacing(checkpoint) as draft, draft.open("wb") as file:
        try:
            torch.save({**stepper.state(), "history": history, "best": best}, file)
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
    stepper.restore(state)
    return state["history"], state["best"]
