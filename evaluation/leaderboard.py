"""Every model's figures on one table, beside the shipped model's and those of a baseline that hears nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.evaluation.answers import as_counted, decide
from pcgflow.evaluation.board_file import BASELINE
from pcgflow.evaluation.metrics import challenge_score, intervals, metrics
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import comparable_people
from pcgflow.evaluation.ranking import rank
from pcgflow.evaluation.roles import SCOPES, Roles, judging
from pcgflow.models.training.calibration import fit_threshold

_SPLITS = ("val", "test")


@dataclass(frozen=True)
class Entry:
    """A model's answers on `val`, on `test` and out of fold."""

    task: str
    architecture: str
    predictions: pd.DataFrame
    about: dict[str, Any]
    folder: Path | None = None
    history: Sequence[dict[str, float]] = ()

    @property
    def tested(self) -> pd.DataFrame:
        """The answers behind the pooled figures of `test`, as they count."""
        return as_counted(_pooled(judging(self.predictions, "test")))

    @property
    def answered(self) -> pd.DataFrame:
        """Those of `tested` that are not `unsure`."""
        return self.tested[~self.tested["unsure"]]


def _pooled(answers: pd.DataFrame) -> pd.DataFrame:
    return answers[answers["scope"] != "unheard"]


def source_shares(train: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """Return for each of `rows` the share of the ill among the training recordings of its source, or among all."""
    return rows["source"].map(train.groupby("source")["label"].mean()).fillna(train["label"].mean())


def no_audio_baseline(roles: Roles) -> Entry:
    """Return the entry of a model that knows only each recording's source."""
    judged = roles.judged
    val = roles.val if roles.in_folds.empty else roles.in_folds
    threshold = fit_threshold(source_shares(roles.train, val).to_numpy(float), val["label"].to_numpy(bool))
    scores = pd.DataFrame({"id": judged["id"], "probability": source_shares(roles.train, judged), "sureness": 1.0})
    about = {"threshold": threshold, "simulated": roles.simulated}
    return Entry(roles.task, BASELINE, decide(judged, scores, threshold), about)


def figures(rows: pd.DataFrame, params: EvaluateParams) -> dict[str, Any]:
    """Return the counts, the metrics and their intervals for a table of answers."""
    counts = {"recordings": len(rows), "ill": int(rows["label"].sum()), "groups": rows["group"].nunique()}
    return {**counts, **metrics(rows), **intervals(rows, params.resamples, params.seed)}


def leaderboard(entries: Iterable[Entry], roles: Roles, params: EvaluateParams) -> pd.DataFrame:
    """Return a row per model and split of one task, best first. `rank` and `why` come from `val` alone."""
    board = pd.DataFrame([_row(entry, split, params) for entry in entries for split in _SPLITS])
    ranks, why = rank(board[board["split"] == "val"].set_index("architecture"), roles, params)
    board.insert(board.columns.get_loc("unsure"), "rank", board["architecture"].map(ranks).astype("Int64"))
    board = board.assign(judged_on=roles.judged_on, why=why).astype({"examples": "Int64"})
    return board.sort_values(["rank", "architecture", "split"], ascending=[True, False, False], ignore_index=True)


def _row(entry: Entry, split: str, params: EvaluateParams) -> dict[str, Any]:
    answers = judging(entry.predictions, split)
    pooled = _pooled(answers)
    row: dict[str, Any] = {"task": entry.task, "architecture": entry.architecture, "split": split}
    row |= figures(as_counted(pooled), params)
    row["challenge_score"] = challenge_score(pooled)
    for way in ("mean", "vote"):
        row[f"macc_by_{way}"] = _macc_at_one_half(pooled, way)
    row |= {name: entry.about.get(name) for name in ("threshold", "budget", "examples", "simulated")}
    row["unsure"] = answers["unsure"].mean()
    for scope in SCOPES:
        found = _scope_figures(answers[answers["scope"] == scope], params)
        row |= {f"{scope}_{name}": value for name, value in found.items()}
    return row


def _macc_at_one_half(answers: pd.DataFrame, way: str) -> float:
    """Without the screening. Only a trained model's scores on val and test have both ways to combine chunks."""
    if way not in answers:
        return float("nan")
    scored = answers[answers[way].notna()]
    return metrics(scored.assign(predicted=scored[way] > 0.5))["macc"]


def _scope_figures(answers: pd.DataFrame, params: EvaluateParams) -> dict[str, Any]:
    """The AUROC is that within sources. `too_few` says what is missing, where the figures tell nothing."""
    counted = as_counted(answers)
    found = figures(counted, params)
    return {
        "people": found["groups"],
        **{f"auroc{end}": found[f"within_source_auroc{end}"] for end in ("", "_low", "_high")},
        **{name: found[name] for name in ("macc", "sensitivity", "specificity")},
        "unsure": answers["unsure"].mean(),
        "too_few": comparable_people(counted).shortfall(params.min_people) if len(answers) else None,
    }


def per_source(entries: Iterable[Entry], params: EvaluateParams) -> pd.DataFrame:
    """Return a row per model, split and source."""
    rows = []
    for entry in entries:
        for split in sorted(_SPLITS):
            for (source, scope), answers in judging(entry.predictions, split).groupby(["source", "scope"]):
                names = {"task": entry.task, "architecture": entry.architecture, "split": split, "source": source}
                about = {"simulated": entry.about["simulated"], "scope": scope, "unsure": answers["unsure"].mean()}
                rows.append(names | figures(as_counted(answers), params) | about)
    table = pd.DataFrame(rows)
    return table.drop(columns=[name for name in table if name.startswith("within_source")])
