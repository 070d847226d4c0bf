"""Our own protocols, for any architecture: grouped folds, and each source left out in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import task_labels, task_rows
from pcgflow.evaluation.board_file import BASELINE
from pcgflow.evaluation.leaderboard import figures, source_shares
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.protocols.folds import Fold, Trial, equal_parts, hold_out
from pcgflow.models.inference.patients import patient_label
from pcgflow.models.params import Plan
from pcgflow.models.training.borrowing import with_borrowed
from pcgflow.models.training.calibration import fit_threshold

FOLDS = 5
_CIRCOR_WEIGHTS = {"Present": 5, "Unknown": 3, "Absent": 1}
_CIRCOR_CLASSES = {"murmur": "Present", "unsure": "Unknown", "normal": "Absent"}


def _grouped(rows: pd.DataFrame, seed: int) -> list[Fold]:
    parts = equal_parts(rows, FOLDS, seed, "group")
    if any(part.empty for part in parts):
        raise PcgflowError(f"There are too few groups for {FOLDS} folds; add recordings.")
    return [hold_out("grouped", i, rows, test, seed, "group") for i, test in enumerate(parts, 1)]


def _leave_one_source_out(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """A source with one class only has no AUROC, and always trains. A person heard in two sources is left out too."""
    sources = [(str(source), own) for source, own in rows.groupby("source") if own["label"].nunique() == 2]
    if not sources or rows["source"].nunique() < 2:
        raise PcgflowError("Leaving a source out needs two sources, one of them with both classes; add a corpus.")
    folds = []
    for number, (source, test) in enumerate(sources, 1):
        heard_elsewhere = (rows["source"] != source) & rows["group"].isin(test["group"])
        folds.append(hold_out(source, number, rows[~heard_elsewhere], test, seed, "group"))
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


def borrowing_fold(plan: Plan, fold: Fold, manifest: pd.DataFrame) -> Fold:
    """Return the fold with the murmur labels that the recipe borrows.

    None is borrowed from a source that is left out, or from a tested person.
    """
    lenders = manifest[(manifest["source"] != fold.series) & ~manifest["group"].isin(fold.test["group"])]
    return replace(fold, train=with_borrowed(plan, fold.train, lenders))


def held_out_answers(trials: Sequence[Trial]) -> pd.DataFrame:
    """Return each recording's answer from the model that never saw it, and the no-audio baseline's."""
    tables = []
    for trial in trials:
        fold = trial.fold
        rows, facts = trial.outcome(own_threshold=True)
        val_baseline = source_shares(fold.train, fold.val).to_numpy(float)
        baseline_threshold = fit_threshold(val_baseline, fold.val["label"].to_numpy(bool))
        baseline = source_shares(fold.train, rows)
        answers = rows.drop(columns=["chunks", "split", "sureness"]).assign(
            fold=fold.number,
            threshold=facts["threshold"],
            baseline=baseline,
            baseline_predicted=baseline >= baseline_threshold,
        )
        tables.append(answers)
    return pd.concat(tables, ignore_index=True)


def summarise(answers: pd.DataFrame, params: EvaluateParams) -> pd.DataFrame:
    """Return a row for each source, for their unweighted mean, for all recordings pooled, and for the baseline."""
    rows = answers[answers["label"].notna()].astype({"label": bool})
    table: list[dict[str, Any]] = [{"over": source, **figures(own, params)} for source, own in rows.groupby("source")]
    means = pd.DataFrame(table)[["sensitivity", "specificity", "macc", "auroc"]].mean()
    baseline_rows = rows.assign(probability=rows["baseline"], predicted=rows["baseline_predicted"])
    table += [
        {"over": "mean of sources", **means},
        {"over": "pooled", **figures(rows, params)},
        {"over": BASELINE, **figures(baseline_rows, params)},
    ]
    return pd.DataFrame(table).astype(dict.fromkeys(["recordings", "ill", "groups"], "Int64"))


def circor_patients(answers: pd.DataFrame) -> pd.DataFrame:
    """Return each CirCor patient's `truth`, and what `predict --by patient` `called` them, in CirCor's words."""
    rows = answers[answers["corpus"] == "circor"]
    patients = []
    for _, own in rows.groupby(rows["id"].str.split("_").str[0]):
        # A recording without a label is one of a patient whose murmur is heard at another site.
        truth = "Present" if own["label"].fillna(True).any() else "Absent"
        sure = own["probability"][~own["unsure"]].tolist()
        label = patient_label(sure, own["quality"].tolist(), own["threshold"].iloc[0], "murmur")
        patients.append({"truth": "Unknown" if own["poor_quality"].any() else truth, "called": _CIRCOR_CLASSES[label]})
    return pd.DataFrame(patients)


def circor_weighted_accuracy(answers: pd.DataFrame) -> float:
    """Return the murmur score of the 2022 challenge, per patient: Present weighs 5, Unknown 3 and Absent 1."""
    patients = circor_patients(answers)
    weights = patients["truth"].map(_CIRCOR_WEIGHTS)
    return float(weights[patients["truth"] == patients["called"]].sum() / weights.sum())
