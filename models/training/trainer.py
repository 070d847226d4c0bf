"""From a plan and labelled recordings to a model with its threshold."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pcgflow.common.hashing import digest
from pcgflow.corpora.manifest import require_both_classes
from pcgflow.features.examples import Examples
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.features.store import stored_examples
from pcgflow.models.architectures.network import Classic, Ensemble, Labelled, Network, build_network
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.combining import combine, fit_calibration, fit_threshold
from pcgflow.models.inference.model import Model, score
from pcgflow.models.params import Plan
from pcgflow.models.training.device import choose_device
from pcgflow.models.training.loop import Check, run_loop
from pcgflow.models.training.sampling import spread_evenly
from pcgflow.models.training.scores import scores_table


@dataclass(frozen=True)
class TrainingContext:
    """Where a training finds its inputs and what it runs on."""

    features: Path
    segmenter: Path
    device: str = "auto"
    precision: str = "auto"
    checkpoint: Path | None = None


def read_examples(plan: Plan, features: Path, rows: pd.DataFrame, taught: bool = False) -> Examples:
    stores = [(name, plan.front_ends[name]) for name in plan.recipe.training_stores] if taught else plan.stores
    return stored_examples(features, rows["id"].tolist(), stores, plan.recipe.cut)


def train_model(
    plan: Plan,
    train: pd.DataFrame,
    val: pd.DataFrame,
    context: TrainingContext,
    on_check: Callable[[Check], None] | None = None,
) -> tuple[Model, pd.DataFrame]:
    """The model and its scores on `val`. Both tables are rows of the manifest with a `label`."""
    require_both_classes(train, plan.task, "train")
    require_both_classes(val, plan.task, "val")
    learn, watch = (
        Labelled(
            read_examples(plan, context.features, rows, taught),
            rows["label"].to_numpy(bool),
            rows["source"].to_numpy(str),
        )
        for rows, taught in ((train, True), (val, False))
    )
    members, curves, seen = zip(
        *(_train_member(plan, i, learn, watch, context, on_check) for i in range(plan.budget.members)), strict=True
    )
    network, recipe = Ensemble(members) if len(members) > 1 else members[0], plan.recipe
    chunks = network.probabilities(watch.examples)
    combined = combine(chunks, watch.examples.recording, recipe.combine)
    network.finish(learn, watch, combined, plan.seed)
    calibration = fit_calibration(network.judge(combined, watch.examples), watch.labels) if recipe.calibrate else None
    scores = score(network, recipe.combine, watch.examples, chunks, calibration)
    corpora = sorted(set(train["corpus"]))
    card = Card(
        plan=plan,
        threshold=0.5 if calibration else fit_threshold(scores.probability, watch.labels),
        calibration=calibration,
        simulated="simulated" in corpora,
        corpora=corpora,
        data_digest=digest([data_digest(train), data_digest(val)]),
        examples_seen=sum(seen),
        history=curves[0],
    )
    segmenter = Segmenter.load(context.segmenter) if plan.needs_segmenter else None
    return Model(card, network, segmenter), scores_table(scores, val["id"])


def _train_member(
    plan: Plan,
    number: int,
    learn: Labelled,
    watch: Labelled,
    context: TrainingContext,
    on_check: Callable[[Check], None] | None,
) -> tuple[Network, list[Check], int]:
    """A network, its curve, and how many examples it saw. The first member's curve stands for an ensemble's."""
    device, checkpoint = choose_device(context.device), context.checkpoint
    if number:
        plan, on_check = plan.model_copy(update={"seed": (plan.seed + 1009 * number) % 2**32}), None
        checkpoint = checkpoint and checkpoint.with_name(f"{checkpoint.name}.{number}")
    torch.manual_seed(plan.seed)
    network = build_network(plan.architecture, plan.shapes, plan.revision)
    order = np.random.default_rng(plan.seed).permutation(len(learn.examples))
    network.fit_standardisation(learn.examples.batch(order[:1000]))
    if isinstance(network, Classic):
        return network, [], _fit_classic(network, plan, learn, watch, order)
    history = run_loop(network.to(device), plan, learn, watch, context.precision, checkpoint, on_check)
    return network, history, int(history[-1]["examples"])


def _fit_classic(network: Classic, plan: Plan, train: Labelled, val: Labelled, order: np.ndarray) -> int:
    from sklearn.exceptions import ConvergenceWarning

    labels = train.example_labels
    both_classes = [labels.argmin(), labels.argmax()]
    chosen = np.union1d(order[: plan.budget.total(len(order))], both_classes)
    watched = spread_evenly(val.example_labels, 2000, plan.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(
            _features(network, train.examples, chosen),
            labels[chosen],
            _features(network, val.examples, watched),
            val.example_labels[watched],
            plan.seed,
        )
    return len(chosen)


def _features(network: Classic, examples: Examples, chosen: np.ndarray) -> torch.Tensor:
    batches = np.split(chosen, range(256, len(chosen), 256))
    return torch.cat([network.features(*network.inputs(examples.batch(batch))) for batch in batches])


def score_rows(model: Model, features: Path, rows: pd.DataFrame) -> pd.DataFrame:
    return scores_table(model.score(read_examples(model.card.plan, features, rows)), rows["id"])


def data_digest(rows: pd.DataFrame) -> str:
    """Of the recordings' audio, labels and groups."""
    return digest(rows[["id", "audio_digest", "source", "group", "label"]].map(str).to_numpy().tolist())
