"""Scoring the trained models of a workspace into `reports/`."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pcgflow.common.files import write_json
from pcgflow.common.tables import write_csv
from pcgflow.corpora.manifest import task_rows
from pcgflow.evaluation.leaderboard import Entry, decide, leaderboard, no_audio_baseline, per_source
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.report.curves import roc
from pcgflow.evaluation.report.html import write_html
from pcgflow.models.inference.card import read_card
from pcgflow.models.training.scores import read_scores

_HEADLINE = ["macc", "auroc", "within_source_auroc"]


def read_entry(manifest: pd.DataFrame, model: Path, scores: Path) -> Entry:
    card = read_card(model)
    plan = card.plan
    predictions = decide(task_rows(manifest, plan.task), read_scores(scores), card.threshold, plan.recipe.unsure_below)
    about = {
        "threshold": card.threshold,
        "budget": plan.budget_name,
        "examples": card.examples_seen,
        "simulated": card.simulated,
    }
    return Entry(plan.task, plan.architecture, predictions, about, model, card.history)


def write_reports(
    root: Path, manifest: pd.DataFrame, trained: Iterable[tuple[Path, Path]], folder: Path, params: EvaluateParams
) -> pd.DataFrame:
    """`trained` pairs each model's folder with its scores. The manifest's paths start at `root`."""
    entries = [read_entry(manifest, model, scores) for model, scores in trained]
    curves = [{"model": f"{entry.task}-{entry.architecture}", **check} for entry in entries for check in entry.history]
    entries += [
        no_audio_baseline(task, task_rows(manifest, task)) for task in sorted({entry.task for entry in entries})
    ]
    board, sources = leaderboard(entries, params), per_source(entries, params)
    write_html(folder / "report.html", entries, board, sources, manifest.set_index("id")["path"].map(root.joinpath))
    write_csv(folder / "leaderboard.csv", board)
    write_csv(folder / "per_source.csv", sources)
    for entry in entries:
        predictions = entry.predictions.assign(simulated=entry.about["simulated"])
        write_csv(folder / "predictions" / f"{entry.task}-{entry.architecture}.csv", predictions)

    best = board[(board["rank"] == 1) & (board["split"] == "test")].set_index("task")
    headline = best[["architecture", *_HEADLINE, "sensitivity", "specificity", "budget", "simulated"]]
    write_json(folder / "metrics.json", json.loads(headline.to_json(orient="index", double_precision=4)))
    tested = board[board["split"] == "test"]
    write_csv(
        folder / "plots/ranking.csv",
        tested[_HEADLINE].assign(model=tested["task"] + "-" + tested["architecture"]).fillna(0),
    )
    write_csv(
        folder / "plots/training.csv", pd.DataFrame(curves, columns=["model", "examples", "train_loss", "val_loss"])
    )
    write_csv(
        folder / "plots/roc.csv",
        pd.concat(_roc(entry) for entry in entries if _is_best(entry, best)) if len(best) else best,
    )
    return board


def _is_best(entry: Entry, best: pd.DataFrame) -> bool:
    return bool(best["architecture"].get(entry.task) == entry.architecture)


def _roc(entry: Entry) -> pd.DataFrame:
    false, true = roc(entry.tested)
    return pd.DataFrame(
        {"model": f"{entry.task}-{entry.architecture}", "false_positive_rate": false, "sensitivity": true}
    )
