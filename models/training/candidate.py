"""Training one candidate of the pipeline: once, or for few own people also once for each fold of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pcgflow.common.hashing import name_hash
from pcgflow.corpora.roles import Roles
from pcgflow.models.inference.combining import Calibration, calibrated
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import FoldPrediction, Seen
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.calibration import fit_decision
from pcgflow.models.training.loop import Check
from pcgflow.models.training.operating_point import at_sensitivity, threshold_for
from pcgflow.models.training.scores import read_scores, write_scores
from pcgflow.models.training.trainer import TrainingContext, judged, score_rows, train_model


def train_candidate(
    plan: Plan, roles: Roles, context: TrainingContext, on_check: Callable[[Check], None] | None = None
) -> tuple[Model, pd.DataFrame]:
    """Return the model, and its scores on the `val` and `test` recordings."""
    train = with_auxiliary(plan, roles.train, roles.auxiliary)
    if roles.in_folds.empty:
        model, val_scores = train_model(plan, train, roles.val, context, on_check)
        model = _at_sensitivity(model, context.screened(roles.val).merge(val_scores, on="id"))
        others = roles.held_out[~roles.held_out["id"].isin(val_scores["id"])]
        return model, pd.concat([val_scores, score_rows(model, context, others)])
    model = _train_with_folds(plan, roles, train, context, on_check)
    if roles.held_out.empty:
        return model, pd.DataFrame()
    return model, score_rows(model, context, roles.held_out)


def _train_with_folds(
    plan: Plan, roles: Roles, train: pd.DataFrame, context: TrainingContext, on_check: Callable[[Check], None] | None
) -> Model:
    """The model learns from all own people. Its threshold, and its predictions for them, come from the folds."""
    scores = [score_fold(plan, roles, number, context) for number in roles.fold_numbers]
    predictions = context.screened(roles.in_folds).merge(pd.concat(scores), on="id")
    model, _ = train_model(_uncalibrated(plan), train, _val_rows(roles, train), context, on_check)

    probabilities = predictions["probability"].to_numpy(float)
    calibration, threshold = _decision(predictions, plan.recipe.calibrate)
    predictions = predictions.assign(
        predicted=_decided_by_the_other_folds(predictions, plan.recipe.calibrate),
        probability=calibrated(probabilities, calibration),
        unsure=predictions["confidence"] < plan.recipe.unsure_below,
    )
    model = replace(
        model, card=model.card.model_copy(update={"plan": plan, "calibration": calibration, "threshold": threshold})
    )
    if plan.recipe.sensitivity:
        model = _at_sensitivity(model, predictions)
        rows = _as_people(predictions).assign(threshold=threshold)
        predictions["predicted"] = at_sensitivity(rows, plan.recipe.sensitivity, rows["fold"])["predicted"]
    if context.start:  # Every fold's model has seen those whom the start had.
        predictions = predictions[~context.start.seen.knows(predictions)]
    out_of_fold = {
        name_hash(row.audio_digest): FoldPrediction(float(row.probability), bool(row.predicted), bool(row.unsure))
        for row in predictions.itertuples()
    }
    return replace(model, seen=replace(model.seen or Seen(), out_of_fold=out_of_fold))


def _uncalibrated(plan: Plan) -> Plan:
    return plan.model_copy(update={"recipe": plan.recipe.model_copy(update={"calibrate": False})})


def _decision(scored: pd.DataFrame, calibrate: bool) -> tuple[Calibration | None, float]:
    rows = scored[judged(scored)]
    return fit_decision(rows["probability"].to_numpy(float), rows["label"].to_numpy(bool), calibrate)


def _as_people(scored: pd.DataFrame) -> pd.DataFrame:
    return scored.assign(patient=scored["group"])


def _at_sensitivity(model: Model, scored: pd.DataFrame) -> Model:
    """The model with the threshold that finds its recipe's share of these people, if the recipe names one."""
    sensitivity = model.card.plan.recipe.sensitivity
    threshold = threshold_for(_as_people(scored), sensitivity) if sensitivity else None
    return replace(model, card=model.card.model_copy(update={"threshold": threshold})) if threshold else model


def _val_rows(roles: Roles, train: pd.DataFrame) -> pd.DataFrame:
    """The public `val` split. Without one, the few own people cannot spare any, and the training set stands in."""
    return roles.val if roles.val["label"].nunique() == 2 else train


def score_fold(plan: Plan, roles: Roles, number: int, context: TrainingContext) -> pd.DataFrame:
    """Train without one fold of the own people, and return their scores. These are kept beside the checkpoint."""
    kept = None
    if context.checkpoint:
        kept = context.checkpoint.with_name(f"{context.checkpoint.name}.fold{number}.parquet")
        context = replace(context, checkpoint=kept.with_suffix(""))
    if kept and kept.exists():
        return read_scores(kept)
    tested = roles.in_folds[roles.in_folds["fold"] == number]
    train = with_auxiliary(plan, roles.train, roles.auxiliary)
    others = train[~train["group"].isin(tested["group"])]
    model, _ = train_model(_uncalibrated(plan), others, _val_rows(roles, others), context)
    scores = score_rows(model, context, tested)
    if kept:
        write_scores(kept, scores)
    return scores


def _decided_by_the_other_folds(predictions: pd.DataFrame, calibrate: bool) -> np.ndarray:
    """A threshold that was fitted to a prediction would flatter it, so each fold takes that of the others."""
    probabilities = predictions["probability"].to_numpy(float)
    predicted = np.zeros(len(predictions), bool)
    for number in set(predictions["fold"]):
        inside = (predictions["fold"] == number).to_numpy()
        calibration, threshold = _decision(predictions[~inside], calibrate)
        predicted[inside] = calibrated(probabilities[inside], calibration) >= threshold
    return predicted
