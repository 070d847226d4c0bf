"""From a plan and labelled recordings to a model with its threshold."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import torch

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.manifest import are_own, require_both_classes
from pcgflow.features.custom import FeatureError
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.store import stored_examples
from pcgflow.models.architectures.custom import build_custom
from pcgflow.models.architectures.network import Classic, Ensemble, Labelled, Network, at_mean_logit, build_network
from pcgflow.models.architectures.pcgnet import Pcgnet
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.combining import calibrated, combine
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import joined_stretches
from pcgflow.models.inference.seen import Seen
from pcgflow.models.inference.site_heads import SiteHeads
from pcgflow.models.params import Plan
from pcgflow.models.training.augmentation.recorded_sounds import Sounds
from pcgflow.models.training.calibration import fit_decision, threshold_clearing
from pcgflow.models.training.device import choose_device, explaining_memory
from pcgflow.models.training.fit_linear import fit_linear, fit_linear_to_people
from pcgflow.models.training.loop import Check, run_loop
from pcgflow.models.training.people import number_sites
from pcgflow.models.training.sampling import spread_evenly
from pcgflow.models.training.scoring import member_probabilities, tabulate_scores
from pcgflow.models.training.site_network import SiteNetwork, join_members, plan_for_people
from pcgflow.models.training.start import Start
from pcgflow.models.training.task_sites import chest_sites

_MEMBER_SEED_STEP = 1009
_STANDARDISATION_EXAMPLES = 1000
_CLASSIC_VAL_EXAMPLES = 2000
_CLASSIC_BATCH = 256


@dataclass(frozen=True)
class TrainingContext:
    """Where a training finds its inputs and what it runs on."""

    features: Path
    segmenter: Path
    device: str = "auto"
    precision: str = "auto"
    checkpoint: Path | None = None
    start: Start | None = None
    """The model that the plan's `start_from` names."""
    sounds: Sounds | None = None
    """Recorded sounds for `augment.rooms`, beside the generated ones."""
    root: Path = Path()
    """Where the manifest's paths start, and where custom networks lie."""
    screen: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """Adds the screening's columns to rows of the manifest. Without it, recordings are scored whole, as in papers."""
    clips: Path | None = None
    """A folder in which trainings share the augmentation's generated clips. It must be new for other code."""
    sites: Sequence[str] = ()
    """The chest sites that get a head. With any, the training is on people, and `train_candidate` calibrates it."""

    def screened(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with `refused` and `masking`, and with the `stretches` of those that are partly usable."""
        return self.screen(rows) if self.screen else rows.assign(refused=False, masking=0.0, stretches=None)


class _Member(NamedTuple):
    network: Network
    curve: list[Check]
    examples_seen: int
    site_heads: SiteHeads


def read_examples(plan: Plan, features: Path, rows: pd.DataFrame, for_training: bool = False) -> Examples:
    """Return the examples of some rows of the manifest; for training, with the auxiliary target."""
    names = plan.recipe.training_stores if for_training else plan.recipe.stores
    stores = [(name, plan.front_ends[name]) for name in names]
    return stored_examples(features, rows["id"].tolist(), stores, plan.recipe.cut)


def _served_examples(plan: Plan, context: TrainingContext, screened: pd.DataFrame) -> Examples:
    """The examples that `predict` would score. The stores have them, unless a recording is only partly usable."""
    segmenter = load_segmenter(context.segmenter) if plan.needs_segmenter else None
    replaced = {}
    for row in screened.dropna(subset="stretches").itertuples():
        usable = joined_stretches(read_audio(context.root / row.path).samples, row.stretches)
        try:
            replaced[row.id] = extract(usable, dict(plan.stores), segmenter)
        except FeatureError as error:
            raise PcgflowError(f"For the usable stretches of {row.id}, {error}") from None
    return stored_examples(context.features, screened["id"].tolist(), plan.stores, plan.recipe.cut, replaced)


def train_model(
    plan: Plan,
    train: pd.DataFrame,
    val: pd.DataFrame,
    context: TrainingContext,
    on_check: Callable[[Check], None] | None = None,
) -> tuple[Model, pd.DataFrame]:
    """Return the model and its scores on `val`. Both tables are rows of the manifest with a `label`."""
    if plan.recipe.start_from and context.start is None:
        raise ValueError("the plan starts from a model, which the context lacks")
    require_both_classes(train, plan.task, "train")
    require_both_classes(val, plan.task, "val")
    val = context.screened(val)
    train_data = _labelled(plan, train, read_examples(plan, context.features, train, for_training=True), context.sites)
    val_data = _labelled(plan, val, _served_examples(plan, context, val), context.sites)
    results = [_train_member(plan, i, train_data, val_data, context, on_check) for i in range(plan.budget.members)]
    members, curves, examples_seen, of_members = zip(*results, strict=True)
    network, heads = Ensemble(members) if len(members) > 1 else members[0], join_members(of_members)

    chunks = member_probabilities(network, heads, plan, val_data.examples, val)
    combined = combine(at_mean_logit(chunks), val_data.examples.recording, plan.recipe.combine)
    network.finish(train_data, val_data, combined, plan.seed)
    uncalibrated = network.aggregate(combined, val_data.examples)
    is_judged = judged(val)
    calibration, threshold = fit_decision(uncalibrated[is_judged], val_data.labels[is_judged], plan.recipe.calibrate)
    if least := plan.recipe.min_specificity.get(plan.task):
        normal = is_judged & ~val_data.labels
        probabilities = calibrated(uncalibrated, calibration)[normal]
        threshold = max(threshold, threshold_clearing(probabilities, val_data.sources[normal], least))

    corpora = set(train["corpus"].mask(are_own(train), "own"))
    seen = Seen.of(train, val)
    if context.start:
        corpora.update(context.start.card.corpora)
        seen = seen.after(context.start.seen)
    card = Card(
        plan=plan,
        threshold=threshold,
        calibration=calibration,
        simulated="simulated" in corpora,
        corpora=sorted(corpora),
        data_digest=digest([data_digest(train), data_digest(val)]),
        examples_seen=sum(examples_seen),
        history=curves[0],
    )
    segmenter = load_segmenter(context.segmenter) if plan.needs_segmenter else None
    model = Model(card, network, segmenter, seen=seen, site_heads=heads)
    return model, tabulate_scores(model, val_data.examples, chunks, val["id"])


def judged(screened: pd.DataFrame) -> np.ndarray:
    """Return which rows a threshold is fitted on: those that get a verdict, or all if that leaves one class."""
    gets_verdict = ~screened["refused"].to_numpy(bool)
    return gets_verdict | (screened["label"][gets_verdict].nunique() < 2)


def _labelled(plan: Plan, rows: pd.DataFrame, examples: Examples, sites: Sequence[str]) -> Labelled:
    return Labelled(
        examples,
        labels=rows["label"].to_numpy(bool),
        sources=rows["source"].to_numpy(str),
        is_own=are_own(rows).to_numpy(),
        own_share=plan.recipe.own_share,
        groups=rows["group"].to_numpy(str),
        places=number_sites(chest_sites(rows), sites) if sites else None,
    )


def _train_member(
    plan: Plan,
    number: int,
    train: Labelled,
    val: Labelled,
    context: TrainingContext,
    on_check: Callable[[Check], None] | None,
) -> _Member:
    """The first member's curve stands for an ensemble's."""
    checkpoint = context.checkpoint
    if number > 0:
        plan = plan.model_copy(update={"seed": (plan.seed + _MEMBER_SEED_STEP * number) % 2**32})
        on_check = None
        if checkpoint:
            checkpoint = checkpoint.with_name(f"{checkpoint.name}.{number}")
    torch.manual_seed(plan.seed)
    recipe = plan.recipe
    if recipe.network:
        network: Network = build_custom(recipe.network, recipe.options, plan.shapes, context.root)
    else:
        network = build_network(recipe.like or plan.architecture, plan.shapes, plan.revision)
    order = np.random.default_rng(plan.seed).permutation(len(train.examples))
    if context.start:
        _start_from(context.start, number, network, plan)
    else:
        network.fit_standardisation(train.examples.batch(order[:_STANDARDISATION_EXAMPLES]))
    if isinstance(network, Classic):
        return _Member(network, [], _fit_classic(network, plan, train, val, order), {})
    heads: SiteHeads = {}
    if context.sites and context.start:  # Fine-tuning goes on from this, since its few steps would not get there.
        heads = fit_linear_to_people(network, train, context.sites, context.start.card)
    elif recipe.train_layers == "linear":
        fit_linear(network, train)
    if recipe.train_layers == "linear":
        return _Member(network, [], len(train.examples), heads)
    trained = network
    if heads:
        trained, plan = SiteNetwork(cast(Pcgnet, network), heads), plan_for_people(plan)
    with explaining_memory(plan.architecture):
        trained.to(choose_device(context.device))
        history = run_loop(
            trained, plan, train, val, context.precision, checkpoint, on_check, context.sounds, context.clips
        )
    heads = trained.site_heads() if isinstance(trained, SiteNetwork) else {}
    return _Member(network, history, int(history[-1]["examples"]), heads)


def _start_from(start: Start, member: int, network: Network, plan: Plan) -> None:
    where = f"architectures.{plan.architecture}"
    if isinstance(network, Classic):
        raise PcgflowError(f"{where} is fitted at once, and cannot start from a model; remove its start_from.")
    weights = start.weights(member)
    try:
        network.load_weights(weights)
    except RuntimeError:
        seconds = start.card.plan.recipe.cut.seconds
        raise PcgflowError(f"{where}.start_from has layers for {seconds:g} s; set cut.seconds to that.") from None
    if plan.recipe.train_layers == "head":
        network.freeze_all_but_head()


def _fit_classic(network: Classic, plan: Plan, train: Labelled, val: Labelled, order: np.ndarray) -> int:
    from sklearn.exceptions import ConvergenceWarning

    labels = train.example_labels
    both_classes = [labels.argmin(), labels.argmax()]
    chosen = np.union1d(order[: plan.budget.total(len(order))], both_classes)
    watched = spread_evenly(val.example_labels, _CLASSIC_VAL_EXAMPLES, plan.seed)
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
    batches = np.split(chosen, range(_CLASSIC_BATCH, len(chosen), _CLASSIC_BATCH))
    return torch.cat([network.features(*network.inputs(examples.batch(batch))) for batch in batches])


def score_rows(model: Model, context: TrainingContext, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a model's scores on some rows of the manifest, as it would be served."""
    plan = model.card.plan
    examples = _served_examples(plan, context, context.screened(rows))
    chunks = member_probabilities(model.network, model.site_heads, plan, examples, rows, model.card.site_fallback)
    return tabulate_scores(model, examples, chunks, rows["id"])


def score_for_calibration(model: Model, context: TrainingContext, rows: pd.DataFrame) -> pd.DataFrame:
    """Return `score_rows`. With heads for chest sites, it also has each probability `without_site`."""
    scores = score_rows(model, context, rows)
    if model.site_heads:
        scores["without_site"] = score_rows(replace(model, site_heads={}), context, rows)["probability"]
    return scores


def data_digest(rows: pd.DataFrame) -> str:
    """Return a hash of the recordings' audio, labels and groups."""
    return digest(rows[["id", "audio_digest", "source", "group", "label"]].map(str).to_numpy().tolist())
