"""Our own protocols, for any architecture: grouped folds, and each source left out in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import task_labels, task_rows
from pcgflow.corpora.splits import assign_folds
from pcgflow.evaluation.board_file import BASELINE
from pcgflow.evaluation.leaderboard import source_shares
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.evaluation.protocols.folds import Fold, FoldTraining, hold_out
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.calibration import fit_threshold

FOLDS = 5
_CIRCOR_WEIGHTS = {"Present": 5, "Unknown": 3, "Absent": 1}
_CIRCOR_CLASSES = {True: "Present", False: "Absent"}


def _grouped(rows: pd.DataFrame, seed: int) -> list[Fold]:
    if rows["group"].nunique() < FOLDS:
        raise PcgflowError(f"There are too few groups for {FOLDS} folds; add recordings.")
    return [
        hold_out("grouped", fold, rows, test, seed, "group")
        for fold, test in rows.groupby(assign_folds(rows, FOLDS, seed))
    ]


def _leave_one_source_out(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """A source with one class only has no AUROC, and always trains. A person who is in two sources is left out too."""
    sources = [
        (str(source), of_source) for source, of_source in rows.groupby("source") if of_source["label"].nunique() == 2
    ]
    if not sources or rows["source"].nunique() < 2:
        raise PcgflowError("Leaving a source out needs two sources, one of them with both classes; add a corpus.")
    folds = []
    for number, (source, test) in enumerate(sources, 1):
        seen_elsewhere = (rows["source"] != source) & rows["group"].isin(test["group"])
        folds.append(hold_out(source, number, rows[~seen_elsewhere], test, seed, "group"))
    return folds


PROTOCOLS: dict[str, Callable[[pd.DataFrame, int], list[Fold]]] = {
    "grouped": _grouped,
    "leave-one-source-out": _leave_one_source_out,
}


def protocol_folds(protocol: str, manifest: pd.DataFrame, task: str, seed: int) -> list[Fold]:
    """Return the folds of one of the `PROTOCOLS` for a task.

    For murmur, CirCor's unlabelled recordings are scored with their patient's fold, and never trained on.
    """
    labels = task_labels(manifest, task)
    used = labels.notna()
    if task == "murmur":
        used = used | (manifest["corpus"] == "circor")
    if not used.any():
        raise PcgflowError(f"No recording of these corpora has a label for {task}; choose another task or corpus.")
    folds = PROTOCOLS[protocol](manifest[used].assign(label=labels), seed)
    return [replace(fold, train=task_rows(fold.train, task), val=task_rows(fold.val, task)) for fold in folds]


def fold_with_auxiliary(plan: Plan, fold: Fold, manifest: pd.DataFrame) -> Fold:
    """Return the fold with the auxiliary data of its recipe.

    None is taken from a source that is left out, or from a tested person.
    """
    auxiliary = manifest[(manifest["source"] != fold.series) & ~manifest["group"].isin(fold.test["group"])]
    return replace(fold, train=with_auxiliary(plan, fold.train, auxiliary))


def out_of_fold_predictions(trainings: Sequence[FoldTraining]) -> pd.DataFrame:
    """Return each recording's prediction from the model that never saw it, and the no-audio baseline's."""
    tables = []
    for training in trainings:
        fold = training.fold
        rows, _ = training.outcome(own_threshold=True)
        val_baseline = source_shares(fold.train, fold.val).to_numpy(float)
        baseline_threshold = fit_threshold(val_baseline, fold.val["label"].to_numpy(bool))
        baseline = source_shares(fold.train, rows)
        predictions = rows.drop(columns=["chunks", "split", "confidence"]).assign(
            fold=fold.number,
            baseline=baseline,
            baseline_predicted=baseline >= baseline_threshold,
        )
        tables.append(predictions)
    return pd.concat(tables, ignore_index=True)


def summarise(predictions: pd.DataFrame, params: EvaluateParams) -> pd.DataFrame:
    """Return a row for each source, for their unweighted mean, for all recordings pooled, and for the baseline."""
    rows = predictions[predictions["label"].notna()].astype({"label": bool})
    table: list[dict[str, Any]] = [
        {"over": source, **score(of_source, params.resamples, params.seed)}
        for source, of_source in rows.groupby("source")
    ]
    means = pd.DataFrame(table)[["sensitivity", "specificity", "macc", "auroc"]].mean()
    baseline_rows = rows.assign(probability=rows["baseline"], predicted=rows["baseline_predicted"], unsure=False)
    table += [
        {"over": "mean of sources", **means},
        {"over": "pooled", **score(rows, params.resamples, params.seed)},
        {"over": BASELINE, **score(baseline_rows, params.resamples, params.seed)},
    ]
    return pd.DataFrame(table).astype(dict.fromkeys(["recordings", "ill", "groups"], "Int64"))


def circor_patients(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return each CirCor patient's `truth`, and what `predict --by patient` `called` them, in CirCor's words."""
    rows = predictions[predictions["corpus"] == "circor"]
    # A recording without a label is one of a patient whose murmur is heard at another site.
    rows = rows.assign(patient=rows["id"].str.split("_").str[0], label=rows["label"].fillna(True))
    patients = predict_patients(rows).set_index("patient")
    is_unknown = rows.groupby("patient")["poor_quality"].any()
    truth = patients["label"].map(_CIRCOR_CLASSES).mask(is_unknown, "Unknown")
    called = patients["predicted"].map(_CIRCOR_CLASSES).mask(patients["unsure"], "Unknown")
    return pd.DataFrame({"truth": truth, "called": called})


def circor_weighted_accuracy(predictions: pd.DataFrame) -> float:
    """Return the murmur score of the 2022 challenge, per patient: Present weighs 5, Unknown 3 and Absent 1."""
    patients = circor_patients(predictions)
    weights = patients["truth"].map(_CIRCOR_WEIGHTS)
    return float(weights[patients["truth"] == patients["called"]].sum() / weights.sum())
