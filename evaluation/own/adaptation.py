"""Adapting a model to a `FolderPredictions`, and telling from outer folds by person whether that helped."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pcgflow.common.hashing import digest
from pcgflow.common.numeric import expit, logit
from pcgflow.common.progress import progress
from pcgflow.corpora.splits import assign_folds
from pcgflow.corpora.tasks import task_key
from pcgflow.evaluation.gate import share_needed
from pcgflow.evaluation.metrics import bootstrap
from pcgflow.evaluation.own.choosing import FOLDS, Change, choose_change
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Adaptation, Evaluation
from pcgflow.evaluation.own.summary import summarise
from pcgflow.evaluation.params import PromoteParams
from pcgflow.evaluation.people import count_people
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import FoldPrediction, Seen, name_hash

_CONFIDENCE = 0.95
_GATE = PromoteParams()
_CHANGES = {"threshold": "a new threshold", "head": "a new head"}


def adapt_model(
    model: Model, name: str, predicted: FolderPredictions, out: str, seed: int = 0
) -> tuple[Model, Adaptation]:
    """Return the model to save as `out`, and what was done. It is changed only if the folds speak for that."""
    threshold = model.card.threshold
    before = summarise(predicted, name)
    judged = predicted.rows[predicted.rows["probability"].notna()]
    folds = assign_folds(judged, FOLDS, seed).to_numpy()
    changes = {
        fold: choose_change(judged[folds != fold] if fold else judged, threshold, seed + 1)
        for fold in progress("fitting", [*sorted(set(folds)), 0] if len(set(folds)) > 1 else [], unit="fold")
    }
    change = changes.pop(0, Change("none", threshold))
    in_folds = _out_of_fold(predicted.rows, dict(zip(judged["group"], folds, strict=True)), changes)
    after = summarise(replace(predicted, rows=in_folds), f"{name}, adapted in folds")

    tables = [in_folds, predicted.rows]
    keeps, gained, reason = _conclude(before, after, tables, change)
    if not keeps:
        change = Change("none", threshold)
        in_folds = predicted.rows
    holds = f"the model with {_CHANGES[change.kind]}" if keeps else "the model as it was"
    result = Adaptation(before, after, gained, change.kind, f"{reason} {out} holds {holds}.", out)
    return _changed(model, change, predicted.task, in_folds), result


def _out_of_fold(rows: pd.DataFrame, fold_of: dict[str, int], changes: dict[int, Change]) -> pd.DataFrame:
    """Each fold's predictions, from the change that the other folds chose."""
    rows = rows.copy()
    for fold, change in changes.items():
        inside = rows["group"].map(fold_of) == fold
        judged = inside & rows["probability"].notna()
        rows.loc[judged, "probability"] = change.probabilities(rows[judged])
        rows.loc[inside, "threshold"] = change.threshold
    if any(change.head for change in changes.values()):
        # Probabilities of different heads can be ranked together only by how far they are from their thresholds.
        margins = clipped_logits(rows["probability"].to_numpy(float)) - logit(rows["threshold"].to_numpy(float))
        rows = rows.assign(probability=expit(margins), threshold=0.5)
    return rows.assign(predicted=~rows["unsure"] & (rows["probability"] >= rows["threshold"]))


def _conclude(
    before: Evaluation, after: Evaluation, tables: list[pd.DataFrame], change: Change
) -> tuple[bool, bool, str]:
    """Whether to keep the change, whether it is a clear gain, and why. `tables` are those after and before."""
    if before.too_few:
        return False, False, f"There are {before.too_few}."
    assert before.auroc is not None and after.auroc is not None and before.macc is not None and after.macc is not None
    metrics = f"AUROC {before.auroc:.3f} to {after.auroc:.3f}, MAcc {before.macc:.3f} to {after.macc:.3f}"
    if after.intervals["auroc"][0] <= 0.5:
        return False, False, f"Nothing was gained: on people left out, it does no better than chance ({metrics})."
    if change.kind == "none" or after.auroc + after.macc <= before.auroc + before.macc:
        return False, False, f"Nothing was gained: no change did better on people left out ({metrics})."

    ours, theirs = bootstrap(tables, _GATE.resamples, _GATE.seed)
    gains = (ours["auroc"] + ours["macc"]) - (theirs["auroc"] + theirs["macc"])
    if np.mean(gains[~np.isnan(gains)] > 0) >= share_needed(_CONFIDENCE, min(count_people(tables[0]))):
        return True, True, f"Adapting helped: on people left out, it went from {metrics}."
    return True, False, f"No clear gain: these people are too few to tell it from luck ({metrics})."


def _changed(model: Model, change: Change, task: str, rows: pd.DataFrame) -> Model:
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
        model = model.with_weights(change.head.merged_into(model.network.arrays(), card.plan.budget.members))
        update["calibration"] = change.calibration
        seen = Seen.of(named, named[:0])
    fair = rows[rows["probability"].notna() & ~rows["seen"]]
    out_of_fold = {
        name_hash(row.audio_digest): FoldPrediction(float(row.probability), bool(row.predicted), bool(row.unsure))
        for row in fair.itertuples()
    }
    seen = replace(seen, out_of_fold=out_of_fold).after(model.seen or Seen())
    return replace(model, card=card.model_copy(update=update), seen=seen)
