"""Our own protocols, for any architecture: grouped folds, and each source left out in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import task_rows
from pcgflow.evaluation.leaderboard import BASELINE, figures, source_shares
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.protocols.folds import Fold, Trial, equal_parts, hold_out
from pcgflow.models.inference.combining import fit_threshold
from pcgflow.models.params import Plan
from pcgflow.models.training.borrowing import with_borrowed

FOLDS = 5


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
    return [
        hold_out(source, i, rows[(rows["source"] == source) | ~rows["group"].isin(test["group"])], test, seed, "group")
        for i, (source, test) in enumerate(sources, 1)
    ]


PROTOCOLS: dict[str, Callable[[pd.DataFrame, int], list[Fold]]] = {
    "grouped": _grouped,
    "leave-one-source-out": _leave_one_source_out,
}


def protocol_folds(protocol: str, manifest: pd.DataFrame, task: str, seed: int) -> list[Fold]:
    """CirCor's unlabelled recordings are scored with their patient's fold, and never trained on."""
    used = manifest[task].notna() | ((manifest["corpus"] == "circor") & (task == "murmur"))
    if not used.any():
        raise PcgflowError(f"No recording of these corpora has a label for {task}; choose another task or corpus.")
    folds = PROTOCOLS[protocol](manifest[used].assign(label=manifest[task]), seed)
    return [replace(fold, train=task_rows(fold.train, task), val=task_rows(fold.val, task)) for fold in folds]


def borrowing_fold(plan: Plan, fold: Fold, manifest: pd.DataFrame) -> Fold:
    """With the murmur labels that the recipe borrows, but none of a source that is left out or of a tested person."""
    lenders = manifest[(manifest["source"] != fold.series) & ~manifest["group"].isin(fold.test["group"])]
    return replace(fold, train=with_borrowed(plan, fold.train, lenders))


def held_out_answers(trials: Sequence[Trial]) -> pd.DataFrame:
    """Each recording's answer from the model that never saw it, and the no-audio baseline's."""
    tables = []
    for trial in trials:
        fold, (rows, facts) = trial.fold, trial.outcome(own_threshold=True)
        level = fit_threshold(source_shares(fold.train, fold.val).to_numpy(float), fold.val["label"].to_numpy(bool))
        shares = source_shares(fold.train, rows)
        tables.append(
            rows.drop(columns=["chunks", "split", "sureness"]).assign(
                fold=fold.number, threshold=facts["threshold"], baseline=shares, baseline_predicted=shares >= level
            )
        )
    return pd.concat(tables, ignore_index=True)


def summarise(answers: pd.DataFrame, params: EvaluateParams) -> pd.DataFrame:
    """A row for each source, for their unweighted mean, for all recordings pooled, and for the baseline."""
    rows = answers[answers["label"].notna()].astype({"label": bool})
    table: list[dict[str, Any]] = [{"over": source, **figures(own, params)} for source, own in rows.groupby("source")]
    means = pd.DataFrame(table)[["sensitivity", "specificity", "macc", "auroc"]].mean()
    deaf = rows.assign(probability=rows["baseline"], predicted=rows["baseline_predicted"])
    table += [
        {"over": "mean of sources", **means},
        {"over": "pooled", **figures(rows, params)},
        {"over": BASELINE, **figures(deaf, params)},
    ]
    return pd.DataFrame(table).astype(dict.fromkeys(["recordings", "ill", "groups"], "Int64"))


def circor_weighted_accuracy(answers: pd.DataFrame) -> float:
    """The murmur score of the 2022 challenge, per patient: Present weighs 5, Unknown 3 and Absent 1.

    A patient is called Present if any recording is a sure murmur, and otherwise Unknown if any is unsure.
    """
    rows = answers[answers["corpus"] == "circor"]
    marks = pd.DataFrame({
        "unknown": rows["poor_quality"],
        "present": ~rows["poor_quality"] & rows["label"].fillna(True).astype(bool),
        "heard": rows["predicted"] & ~rows["unsure"],
        "unsure": rows["unsure"],
    }).groupby(rows["id"].str.split("_").str[0]).any()  # fmt: skip
    truth = 1 + 2 * marks["unknown"] + 4 * marks["present"]
    called = (1 + 2 * marks["unsure"]).mask(marks["heard"], 5)
    return float(truth[truth == called].sum() / truth.sum())
