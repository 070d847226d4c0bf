"""Training one candidate of the pipeline: once, or for few own people also once for each fold of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pcgflow.common.hashing import name_hash
from pcgflow.corpora.roles import Roles
from pcgflow.models.inference.combining import Calibration, calibrated, uncalibrated
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import FoldPrediction, Seen
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.calibration import fit_decision, fit_people, fit_site_fallback, threshold_clearing
from pcgflow.models.training.loop import Check
from pcgflow.models.training.operating_point import at_sensitivity, threshold_for
from pcgflow.models.training.scores import read_scores, write_scores
from pcgflow.models.training.task_sites import chest_sites, plan_sites, task_sites
from pcgflow.models.training.trainer import TrainingContext, judged, score_for_calibration, score_rows, train_model


class _Decision(NamedTuple):
    """The fields of a card that are fitted to held-out predictions."""

    calibration: Calibration | None
    threshold: float
    site_correlation: float | None = None


def train_candidate(
    plan: Plan, roles: Roles, context: TrainingContext, on_check: Callable[[Check], None] | None = None
) -> tuple[Model, pd.DataFrame]:
    """Return the model, and its scores on the `val` and `test` recordings and out of fold."""
    context = replace(context, sites=plan_sites(plan, roles))
    train = with_auxiliary(plan, roles.train, roles.auxiliary)
    if roles.in_folds.empty and not context.sites:
        model, val_scores = train_model(plan, train, roles.val, context, on_check)
        model = _at_sensitivity(model, context.screened(roles.val).merge(val_scores, on="id"))
        others = roles.held_out[~roles.held_out["id"].isin(val_scores["id"])]
        return model, pd.concat([val_scores, score_rows(model, context, others)]) if len(others) else val_scores
    if roles.in_folds.empty:
        model = _train_on_people(plan, train, roles.val, context, on_check)
        return model, score_rows(model, context, roles.held_out)
    in_folds = pd.concat([score_fold(plan, roles, number, context) for number in roles.fold_numbers])
    model, _ = train_model(_uncalibrated(plan), train, _val_rows(roles, train), context, on_check)
    model, predictions = _with_site_fallback(model, context.screened(roles.in_folds).merge(in_folds, on="id"))
    model = _decided_in_folds(model, plan, roles, predictions, context)
    held_out = [] if roles.held_out.empty else [score_rows(model, context, roles.held_out)]
    return model, pd.concat([*held_out, _calibrated_scores(predictions[in_folds.columns], model.card.calibration)])


def _train_on_people(
    plan: Plan,
    train: pd.DataFrame,
    val: pd.DataFrame,
    context: TrainingContext,
    on_check: Callable[[Check], None] | None,
) -> Model:
    """A model with heads for chest sites, whose `val` people are enough to calibrate it."""
    model, _ = train_model(_uncalibrated(plan), train, val, context, on_check)
    scored = context.screened(val).merge(score_for_calibration(model, context, val), on="id")
    model, scored = _with_site_fallback(model, scored)
    decision = _decision(scored, plan, on_people=True)
    model = replace(model, card=model.card.model_copy(update={"plan": plan, **decision._asdict()}))
    return _at_sensitivity(model, _calibrated_scores(scored, decision.calibration))


def _with_site_fallback(model: Model, scored: pd.DataFrame) -> tuple[Model, pd.DataFrame]:
    """The model with its `site_fallback`, if it has heads for sites, and its held-out scores as that leaves them."""
    if not model.site_heads:
        return model, scored
    has_head, is_judged = np.isin(chest_sites(scored), list(model.site_heads)), judged(scored)
    fallback = fit_site_fallback(scored[is_judged], has_head[is_judged])
    scored = pd.concat([scored[has_head], _calibrated_scores(scored[~has_head], fallback)]).sort_index()
    return replace(model, card=model.card.model_copy(update={"site_fallback": fallback})), scored


def _decided_in_folds(
    model: Model, plan: Plan, roles: Roles, predictions: pd.DataFrame, context: TrainingContext
) -> Model:
    """The model has learnt from all own people. Its threshold, and its predictions for them, come from the folds."""
    decide = partial(_decision, plan=plan, on_people=bool(context.sites))
    decision, in_fold = decide(predictions), _thresholds_of_the_other_folds(predictions, decide)
    model = replace(model, card=model.card.model_copy(update={"plan": plan, **decision._asdict()}))
    predictions = predictions.assign(
        predicted=predictions["probability"] >= in_fold,
        probability=calibrated(predictions["probability"].to_numpy(float), decision.calibration),
        threshold=calibrated(in_fold, decision.calibration),
        unsure=predictions["confidence"] < plan.recipe.unsure_below,
    )
    if plan.recipe.sensitivity:
        model = _at_sensitivity(model, predictions)
        rows = _as_people(predictions, model).assign(threshold=decision.threshold)
        decided = at_sensitivity(rows, plan.recipe.sensitivity, rows["fold"])
        predictions[["predicted", "threshold"]] = decided[["predicted", "threshold"]]
    if context.start:  # Every fold's model has seen those whom the start had.
        predictions = predictions[~context.start.seen.knows(predictions)]
    per_person = bool(task_sites(roles))
    out_of_fold = {
        name_hash(row.audio_digest): FoldPrediction.of(row, with_threshold=per_person)
        for row in predictions.itertuples()
    }
    return replace(model, seen=replace(model.seen or Seen(), out_of_fold=out_of_fold))


def _calibrated_scores(scores: pd.DataFrame, calibration: Calibration | None) -> pd.DataFrame:
    lists = {name: [calibrated(each, calibration) for each in scores[name]] for name in ("chunks", "seeds")}
    return scores.assign(probability=calibrated(scores["probability"].to_numpy(float), calibration), **lists)


def _uncalibrated(plan: Plan) -> Plan:
    return plan.model_copy(update={"recipe": plan.recipe.model_copy(update={"calibrate": False})})


def _decision(scored: pd.DataFrame, plan: Plan, on_people: bool) -> _Decision:
    rows = scored[judged(scored)]
    probabilities, labels = rows["probability"].to_numpy(float), rows["label"].to_numpy(bool)
    if not on_people:
        return _Decision(*fit_decision(probabilities, labels, plan.recipe.calibrate))
    calibration, site_correlation = fit_people(rows.assign(chest_site=chest_sites(rows)))
    threshold = 0.5
    if least := plan.recipe.min_specificity.get(plan.task):
        normal = calibrated(probabilities[~labels], calibration), rows["source"][~labels].to_numpy(str)
        threshold = max(threshold, threshold_clearing(*normal, least))
    return _Decision(calibration, threshold, site_correlation)


def _as_people(scored: pd.DataFrame, model: Model) -> pd.DataFrame:
    correlation = model.card.site_correlation
    return scored.assign(patient=scored["group"], chest_site=chest_sites(scored), site_correlation=correlation)


def _at_sensitivity(model: Model, scored: pd.DataFrame) -> Model:
    """The model with the threshold that finds its recipe's share of these people, if the recipe names one."""
    sensitivity = model.card.plan.recipe.sensitivity
    threshold = threshold_for(_as_people(scored, model), sensitivity) if sensitivity else None
    return replace(model, card=model.card.model_copy(update={"threshold": threshold})) if threshold else model


def _val_rows(roles: Roles, train: pd.DataFrame) -> pd.DataFrame:
    """The public `val` split. Without one, the few own people cannot spare any, and the training set stands in."""
    return roles.val if roles.val["label"].nunique() == 2 else train


def score_fold(plan: Plan, roles: Roles, number: int, context: TrainingContext) -> pd.DataFrame:
    """Train without one fold of the own people, and return their scores. These are kept beside the checkpoint."""
    kept, context = None, replace(context, sites=plan_sites(plan, roles))
    if context.checkpoint:
        kept = context.checkpoint.with_name(f"{context.checkpoint.name}.fold{number}.parquet")
        context = replace(context, checkpoint=kept.with_suffix(""))
    if kept and kept.exists():
        return read_scores(kept)
    tested = roles.in_folds[roles.in_folds["fold"] == number]
    train = with_auxiliary(plan, roles.train, roles.auxiliary)
    others = train[~train["group"].isin(tested["group"])]
    model, _ = train_model(_uncalibrated(plan), others, _val_rows(roles, others), context)
    scores = score_for_calibration(model, context, tested)
    if kept:
        write_scores(kept, scores)
    return scores


def _thresholds_of_the_other_folds(
    predictions: pd.DataFrame, decide: Callable[[pd.DataFrame], _Decision]
) -> np.ndarray:
    """For each row, before any calibration. A threshold that was fitted to a prediction would flatter it."""
    folds, thresholds = predictions["fold"].to_numpy(), np.zeros(len(predictions))
    for number in set(folds):
        decision = decide(predictions[folds != number])
        thresholds[folds == number] = uncalibrated(decision.threshold, decision.calibration)
    return thresholds
