"""Every model's metrics on one table, beside the shipped model's and those of a baseline that gets no audio."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.common.forked_map import forked_jobs
from pcgflow.corpora.splits import is_locked
from pcgflow.evaluation.board_file import BASELINE
from pcgflow.evaluation.metrics import as_scored, challenge_score, score
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import too_few
from pcgflow.evaluation.predictions import at_threshold, predict_patients, rows_that_count
from pcgflow.evaluation.ranking import rank
from pcgflow.evaluation.roles import SCOPES, Roles, judging, ranking_rows
from pcgflow.evaluation.seeds import seed_spread
from pcgflow.models.training.calibration import fit_threshold
from pcgflow.models.training.task_sites import task_sites

_SPLITS = ("val", "test")
_RANKING = ("auroc", "people", "auroc_seed_mean", "auroc_seed_sd")
_LOCKED_COUNTS = ("locked_people", "locked_left_out", "locked_recordings")
_LOCKED_METRICS = ("auroc", "sensitivity", "specificity", "macc")


@dataclass(frozen=True)
class Entry:
    """A model's predictions on `val`, on `test` and out of fold."""

    task: str
    architecture: str
    predictions: pd.DataFrame
    about: dict[str, Any]
    folder: Path | None = None
    history: Sequence[dict[str, float]] = ()

    @property
    def tested(self) -> pd.DataFrame:
        """The predictions behind the pooled metrics of `test`, as they count."""
        return as_scored(_pooled(judging(self.predictions, "test")))

    @property
    def answered(self) -> pd.DataFrame:
        """Those of `tested` that are not `unsure`."""
        return self.tested[~self.tested["unsure"]]


def _pooled(predictions: pd.DataFrame) -> pd.DataFrame:
    return predictions[predictions["scope"] != "unheard"]


def source_shares(train: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """Return for each of `rows` the share of positives in the training recordings of its source, or among all."""
    return rows["source"].map(train.groupby("source")["label"].mean()).fillna(train["label"].mean())


def no_audio_baseline(roles: Roles) -> Entry:
    """Return the entry of a model that knows only each recording's source."""
    judged = roles.judged
    val = roles.val if roles.in_folds.empty else roles.in_folds
    threshold = fit_threshold(source_shares(roles.train, val).to_numpy(float), val["label"].to_numpy(bool))
    scores = pd.DataFrame({"id": judged["id"], "probability": source_shares(roles.train, judged), "confidence": 1.0})
    about = {"threshold": threshold, "simulated": roles.simulated}
    return Entry(roles.task, BASELINE, at_threshold(judged, scores, threshold), about)


def leaderboard(entries: Sequence[Entry], roles: Roles, params: EvaluateParams) -> pd.DataFrame:
    """Return a row per model and split of one task, best first.

    Each model's metrics are of all the people whom it has not seen. `rank`, `why` and the `ranking_` columns are of
    the people of `val` whom no model has seen.
    """
    jobs = [partial(_row, entry, split, roles, params) for entry in entries for split in _SPLITS]
    board = pd.DataFrame(forked_jobs(jobs))
    val, left_out = board[board["split"] == "val"], _seen_by_any(entries, roles)
    if len(left_out):
        shared = [
            replace(each, predictions=each.predictions[~each.predictions["id"].isin(left_out["id"])])
            for each in entries
        ]
        val = pd.DataFrame(forked_jobs([partial(_row, entry, "val", roles, params) for entry in shared]))
    val, scope = val.set_index("architecture"), roles.judged_on or "heard"
    ranks, why = rank(val, roles, params)
    if len(left_out):
        why += (
            f" The ranking leaves out {left_out['group'].nunique()} people whom one of the models has seen in training."
        )
    board = board.assign(rank=board["architecture"].map(ranks), judged_on=roles.judged_on, why=why)
    board = board.assign(**{f"ranking_{name}": board["architecture"].map(val[f"{scope}_{name}"]) for name in _RANKING})
    locked = [name for name in board if name.startswith("locked_")]
    board = board[[*board.columns.drop(locked), *locked]].astype(
        {name: "Int64" for name in _LOCKED_COUNTS if name in board}
    )
    board = board.astype(dict.fromkeys(("rank", "examples", "seeds", "trials"), "Int64"))
    return board.sort_values(["rank", "architecture", "split"], ascending=[True, False, False], ignore_index=True)


def _seen_by_any(entries: Sequence[Entry], roles: Roles) -> pd.DataFrame:
    """The recordings that would rank the models, but for which one of them has no held-out prediction."""
    ranking = ranking_rows(roles)
    return ranking[~ranking["id"].isin(set.intersection(*(set(entry.predictions["id"]) for entry in entries)))]


def score_locked(predictions: pd.DataFrame, roles: Roles, params: EvaluateParams) -> dict[str, Any]:
    """Return a model's metrics on the team's locked test set, per person and then per recording, if there is one.

    These are the names and the values in the leaderboard, the report, MLflow and `dvc metrics`.
    """
    everyone = roles.rows["group"][is_locked(roles.rows)].nunique()
    if not everyone:
        return {}
    rows = predictions[is_locked(predictions)].assign(source="")
    metrics = {
        "people": rows["group"].nunique(),
        "left_out": everyone - rows["group"].nunique(),
        "recordings": len(rows),
    }
    for prefix, table in (("patient_", predict_patients(rows)), ("", rows)):
        scored = score(table, params.resamples, params.seed)
        names = [*(name + end for name in _LOCKED_METRICS for end in ("", "_low", "_high")), "unsure"]
        metrics |= {prefix + name: scored[name] for name in names}
    return {f"locked_{name}": value for name, value in metrics.items()}


def _row(entry: Entry, split: str, roles: Roles, params: EvaluateParams) -> dict[str, Any]:
    predictions = judging(entry.predictions, split)
    pooled = _pooled(predictions)
    row: dict[str, Any] = {"task": entry.task, "architecture": entry.architecture, "split": split}
    row |= score(pooled, params.resamples, params.seed)
    row["challenge_score"] = challenge_score(pooled)
    for way in ("mean", "vote"):
        row[f"macc_by_{way}"] = _macc_at_one_half(pooled, way)
    row |= {name: entry.about.get(name) for name in ("threshold", "budget", "examples", "simulated", "seeds", "trials")}
    row |= seed_spread(pooled, lambda rows: score(rows)["auroc"])
    row["unsure"] = predictions["unsure"].mean()
    per_person = bool(task_sites(roles))
    row["own_per_person"] = per_person
    for scope in SCOPES:
        metrics = _scope_metrics(predictions[predictions["scope"] == scope], per_person, params)
        row |= {f"{scope}_{name}": value for name, value in metrics.items()}
    row["out_of_fold"] = (predictions["split"] != split).any()
    return row | (score_locked(entry.predictions, roles, params) if split == "test" else {})


def _macc_at_one_half(predictions: pd.DataFrame, way: str) -> float:
    """Without the screening. Only a trained model's scores on val and test have both ways to combine chunks."""
    if way not in predictions:
        return float("nan")
    scored = predictions[predictions[way].notna()]
    return score(scored.assign(predicted=scored[way] > 0.5, unsure=False))["macc"]


def _scope_metrics(predictions: pd.DataFrame, per_person: bool, params: EvaluateParams) -> dict[str, Any]:
    """The AUROC is that within sources. `too_few` says what is missing, where the metrics tell nothing."""
    counted = rows_that_count(predictions, per_person)
    metrics = score(counted, params.resamples, params.seed)
    return {
        "people": metrics["groups"],
        **{f"auroc{end}": metrics[f"within_source_auroc{end}"] for end in ("", "_low", "_high")},
        **seed_spread(predictions, lambda rows: score(rows_that_count(rows, per_person))["within_source_auroc"]),
        **{name: metrics[name] for name in ("macc", "sensitivity", "specificity")},
        "unsure": counted["unsure"].mean(),
        "too_few": too_few(counted, params.min_people) if len(predictions) else None,
    }


def per_source(entries: Iterable[Entry], params: EvaluateParams) -> pd.DataFrame:
    """Return a row per model, split and source."""
    jobs = [partial(_source_rows, entry, split, params) for entry in entries for split in sorted(_SPLITS)]
    table = pd.DataFrame([row for rows in forked_jobs(jobs) for row in rows])
    return table.drop(columns=[name for name in table if name.startswith("within_source")])


def _source_rows(entry: Entry, split: str, params: EvaluateParams) -> list[dict[str, Any]]:
    rows = []
    for (source, scope), predictions in judging(entry.predictions, split).groupby(["source", "scope"]):
        names = {"task": entry.task, "architecture": entry.architecture, "split": split, "source": source}
        metrics = score(predictions, params.resamples, params.seed)
        rows.append(names | metrics | {"simulated": entry.about["simulated"], "scope": scope})
    return rows
