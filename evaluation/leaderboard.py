"""Every model's figures on one table, beside those of a baseline that hears nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.evaluation.metrics import challenge_score, intervals, metrics
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.models.inference.combining import fit_threshold

BASELINE = "no_audio_baseline"
_PREDICTED = ["id", "corpus", "source", "group", "split", "poor_quality", "label", "probability", "predicted", "unsure"]


@dataclass(frozen=True)
class Entry:
    """A model's answers on `val` and `test`."""

    task: str
    architecture: str
    predictions: pd.DataFrame
    about: dict[str, Any]
    folder: Path | None = None
    history: Sequence[dict[str, float]] = ()

    @property
    def tested(self) -> pd.DataFrame:
        return self.predictions[self.predictions["split"] == "test"]


def decide(rows: pd.DataFrame, scores: pd.DataFrame, threshold: float, unsure_below: float = 0) -> pd.DataFrame:
    """Join a task's recordings with their scores, and apply the threshold."""
    table = rows.merge(scores, on="id", validate="one_to_one")
    table = table.assign(predicted=table["probability"] >= threshold, unsure=table["sureness"] < unsure_below)
    return table[_PREDICTED + [name for name in ("mean", "vote") if name in table]]


def source_shares(train: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """For each of `rows`, the share of the ill among the training recordings of its source, or else among all."""
    return rows["source"].map(train.groupby("source")["label"].mean()).fillna(train["label"].mean())


def no_audio_baseline(task: str, rows: pd.DataFrame) -> Entry:
    train, held = rows[rows["split"] == "train"], rows[rows["split"] != "train"]
    share, val = source_shares(train, held), held["split"] == "val"
    threshold = fit_threshold(share[val].to_numpy(float), held["label"][val].to_numpy(bool))
    scores = pd.DataFrame({"id": held["id"], "probability": share, "sureness": 1.0})
    about = {"threshold": threshold, "simulated": bool((train["corpus"] == "simulated").any())}
    return Entry(task, BASELINE, decide(held, scores, threshold), about)


def figures(rows: pd.DataFrame, params: EvaluateParams) -> dict[str, Any]:
    counts = {"recordings": len(rows), "ill": int(rows["label"].sum()), "groups": rows["group"].nunique()}
    return {**counts, **metrics(rows), **intervals(rows, params.resamples, params.seed)}


def leaderboard(entries: Iterable[Entry], params: EvaluateParams) -> pd.DataFrame:
    """A row per model and split. `rank` comes from `val` alone; the baseline has none."""
    board = pd.DataFrame([
        {
            "task": entry.task, "architecture": entry.architecture, "split": split,
            **figures(rows, params), "challenge_score": challenge_score(rows),
            **{
                f"macc_by_{way}": metrics(rows.assign(predicted=rows[way] > 0.5))["macc"]
                for way in ("mean", "vote") if way in rows
            },
            **entry.about,
        }
        for entry in entries
        for split, rows in entry.predictions.groupby("split")
    ])  # fmt: skip
    # Where no source has both classes, within-source AUROC is undefined for all, and pooled AUROC decides.
    val = board[(board["split"] == "val") & (board["architecture"] != BASELINE)]
    val = val.sort_values(["within_source_auroc", "auroc", "macc", "architecture"], ascending=[False] * 3 + [True])
    ranks = val[["task", "architecture"]].assign(rank=val.groupby("task").cumcount() + 1)
    board = board.merge(ranks, how="left").astype({"rank": "Int64", "examples": "Int64"})
    return board.sort_values(["task", "rank", "split"], ascending=[True, True, False], ignore_index=True)


def per_source(entries: Iterable[Entry], params: EvaluateParams) -> pd.DataFrame:
    table = pd.DataFrame([
        {
            "task": entry.task, "architecture": entry.architecture, "split": split, "source": source,
            **figures(rows, params), "simulated": entry.about["simulated"],
        }
        for entry in entries
        for (split, source), rows in entry.predictions.groupby(["split", "source"])
    ])  # fmt: skip
    return table.drop(columns=[name for name in table if name.startswith("within_source")])


def best_models(board: pd.DataFrame) -> dict[str, str]:
    """The architecture ranked first for each task."""
    first = board[board["rank"] == 1]
    return dict(zip(first["task"], first["architecture"], strict=True))
