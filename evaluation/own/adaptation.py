"""Adapting a model to a folder's recordings, and telling from outer folds by person whether that helped."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, name_hash
from pcgflow.common.numeric import expit, logit
from pcgflow.corpora.splits import assign_folds, is_locked
from pcgflow.corpora.tasks import task_key
from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.own.choosing import Change, choose_change
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Adaptation
from pcgflow.evaluation.own.study import at_operating_point, with_findings
from pcgflow.evaluation.own.summary import Questions, summarise
from pcgflow.evaluation.params import PromoteParams
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import FoldPrediction, Seen
from pcgflow.models.training.operating_point import FOLDS, redecided
from pcgflow.models.training.people import sites_with_heads

_CONFIDENCE = 0.95
_MERITS = ("auroc", "macc")
_GATE = PromoteParams()
_HOLDS = {
    "none": "the model as it was",
    "threshold": "the model with a new threshold",
    "head": "the model with a new head",
}


def adapt_model(
    model: Model, name: str, predicted: FolderPredictions, out: str, questions: Questions | None = None, seed: int = 0
) -> tuple[Model, Adaptation]:
    """Return the model to save as `out`, and what was done.

    With a sensitivity among the `questions`, `before` is the starting model at its own threshold for that.
    """
    locked = predicted.rows[is_locked(predicted.rows)]
    questions, rows = questions or Questions(), predicted.rows.drop(locked.index)
    if rows.empty:
        raise PcgflowError("All these people are in your test set, which nothing is fitted to; add some who train.")
    predicted = replace(predicted, rows=rows)
    start = at_operating_point(predicted, questions.sensitivity)
    before = summarise(start, name, questions)
    predicted = replace(predicted, model_task=None)  # Once it is adapted, it is a model of this task.
    folds = assign_folds(rows, FOLDS, seed)
    sites = sites_with_heads(rows, task_key(predicted.task), {name for cells in rows["columns"] for name in cells})
    choose = partial(choose_change, card=model.card, seed=seed + 1, sensitivity=questions.sensitivity, sites=sites)
    changes, change = {fold: choose(rows[folds != fold]) for fold in set(folds)}, choose(rows)
    in_folds = _out_of_fold(rows, folds, changes)
    after = summarise(
        replace(predicted, rows=in_folds, threshold=change.threshold), f"{name}, adapted in folds", questions
    )

    chance = after.intervals.get("patient_auroc" if sites else "auroc", [0])[0] <= 0.5
    keeps, gained, reason = _conclude(start.rows, in_folds, change, before.too_few, chance, per_person=bool(sites))
    if not keeps:
        change = Change("none" if start.threshold == predicted.threshold else "threshold", start.threshold)
        in_folds = start.rows
    holds = _HOLDS[change.kind] + (f", and one for each of {', '.join(sites)}" if change.head and sites else "")
    after = with_findings(after, predicted, questions)
    result = Adaptation(before, after, gained, change.kind, f"{reason} {out} holds {holds}.", out)
    if len(locked):
        tested = _out_of_fold(locked, pd.Series(0, locked.index), {0: change}).assign(model_threshold=change.threshold)
        test = summarise(replace(predicted, rows=tested, threshold=change.threshold), out, questions)
        result = replace(result, test=test)
    return _changed(model, change, predicted.task, in_folds, per_person=bool(sites)), result


def _out_of_fold(rows: pd.DataFrame, folds: pd.Series, changes: dict[int, Change]) -> pd.DataFrame:
    """Each fold's predictions, from the change that the other folds chose."""
    rows = rows.copy()
    for fold, change in changes.items():
        judged = (folds == fold) & rows["probability"].notna()
        if judged.any():
            rows.loc[judged, "probability"] = change.probabilities(rows[judged]).round(6)
        rows.loc[folds == fold, "threshold"] = change.threshold
        if change.head:  # Its probabilities are calibrated around one half.
            rows.loc[folds == fold, "model_threshold"] = 0.5
            rows.loc[folds == fold, "site_correlation"] = change.site_correlation or float("nan")
    if len({bool(change.head) for change in changes.values()}) > 1:
        # Probabilities of different models can be ranked together only by how far they are from their thresholds.
        margins = clipped_logits(rows["probability"].to_numpy(float)) - logit(rows["threshold"].to_numpy(float))
        rows = rows.assign(probability=expit(margins).round(6), threshold=0.5, model_threshold=0.5)
    return redecided(rows)


def _conclude(
    before: pd.DataFrame, after: pd.DataFrame, change: Change, too_few: str | None, is_chance: bool, per_person: bool
) -> tuple[bool, bool, str]:
    """Whether to keep the change, whether it is a clear gain, and why.

    A new head is kept unless it is clearly worse: with few people, a choice by the folds is mostly noise.
    """
    if too_few:
        return False, False, f"There are {too_few}."
    if per_person:
        before, after = predict_patients(before), predict_patients(after)
    pair = Comparison(after, before, _GATE.resamples, _GATE.seed)
    new, old = pair.ours, pair.theirs
    metrics = f"AUROC {old['auroc']:.3f} to {new['auroc']:.3f}, MAcc {old['macc']:.3f} to {new['macc']:.3f}"
    metrics += " per person" if per_person else ""
    if is_chance:
        return False, False, f"Nothing was gained: on people left out, it does no better than chance ({metrics})."
    if change.kind == "none" or pair.lead(*_MERITS) <= 0:
        is_worse = Comparison(before, after, _GATE.resamples, _GATE.seed).is_ahead(*_MERITS, confidence=_CONFIDENCE)
        keeps = change.kind == "head" and not is_worse
        return keeps, False, f"Nothing was gained: no change did better on people left out ({metrics})."
    if pair.is_ahead(*_MERITS, confidence=_CONFIDENCE):
        return True, True, f"Adapting helped: on people left out, it went from {metrics}."
    return True, False, f"No clear gain: these people are too few to tell it from luck ({metrics})."


def _changed(model: Model, change: Change, task: str, rows: pd.DataFrame, per_person: bool) -> Model:
    """The model for `task` with the change. It remembers these people, and the held-out predictions in `rows`."""
    card = model.card
    key = task_key(task)
    update = {
        "plan": card.plan.model_copy(update={"task": key, "task_name": None if task == key else task}),
        "threshold": change.threshold,
        "corpora": sorted({*card.corpora, "own"}),
        "data_digest": digest(
            [card.data_digest, rows[["audio_digest", "group", "label"]].map(str).to_numpy().tolist()]
        ),
    }
    named = rows.assign(group=rows["patient"])
    seen = Seen.of(named[:0], named)
    if change.head:
        model = change.head.added_to(model)
        update |= {
            "calibration": change.calibration,
            "site_calibrations": {},
            "site_correlation": change.site_correlation,
            "site_fallback": change.site_fallback,
        }
        seen = Seen.of(named, named[:0])
    out_of_fold = {
        name_hash(row.audio_digest): FoldPrediction.of(row, with_threshold=per_person)
        for row in rows[rows["probability"].notna() & ~rows["seen"]].itertuples()
    }
    earlier = model.seen.sealed(named) if model.seen and "own" in card.corpora else model.seen
    seen = replace(seen, out_of_fold=out_of_fold).after(earlier or Seen())
    return replace(model, card=card.model_copy(update=update), seen=seen)
