"""Scoring the trained models of a workspace, and the shipped ones, into `reports/`."""

import json
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.common.csv_files import write_csv
from pcgflow.common.files import write_json
from pcgflow.corpora.label_tables import user_cells
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.tasks import BUILT_IN, tasks_in
from pcgflow.evaluation.board_file import BASELINE, SHIPPED
from pcgflow.evaluation.leaderboard import Entry, leaderboard, no_audio_baseline, per_source
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.own.study import study
from pcgflow.evaluation.own.summary import Questions
from pcgflow.evaluation.own.workspace_rows import as_folder
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.report.curves import roc
from pcgflow.evaluation.report.html import write_html
from pcgflow.evaluation.report.study import study_section
from pcgflow.evaluation.roles import SCOPES, Roles, assign_roles, judging
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.models.inference.card import SHIPPED_FOLDER, read_card
from pcgflow.models.inference.model import Model

log = logging.getLogger(__name__)

_HEADLINE = ["macc", "auroc", "within_source_auroc"]


def write_reports(
    cache: ScreeningCache,
    manifest: pd.DataFrame,
    trained: Iterable[tuple[Path, Path]],
    folder: Path,
    params: EvaluateParams,
) -> pd.DataFrame:
    """Write all of `reports/` into `folder`, and return the leaderboard.

    `trained` pairs each model's folder with its scores.
    """
    trained = list(trained)
    entries, boards = [], []
    for task in tasks_in(manifest.columns):
        of_task = [(model, scores) for model, scores in trained if read_card(model).plan.task == task]
        if of_task:
            roles = assign_roles(manifest, task, params)
            task_entries = _entries(cache, roles, of_task)
            entries += task_entries
            boards.append(leaderboard(task_entries, roles, params))
    board = pd.concat(boards, ignore_index=True)
    sources = per_source(entries, params)
    studies = _studies(entries, board, manifest, cache.root, params)
    write_html(folder / "report.html", entries, board, sources, studies)
    write_csv(folder / "leaderboard.csv", board)
    write_csv(folder / "per_source.csv", sources)
    for entry in entries:
        write_csv(folder / "predictions" / f"{_model_name(entry)}.csv", _predictions(entry, manifest))
    _write_for_dvc(folder, entries, board)
    return board


def _entries(cache: ScreeningCache, roles: Roles, trained: list[tuple[Path, Path]]) -> list[Entry]:
    def entry(folder: Path, scores: Path | None) -> Entry:
        card = read_card(folder)
        about = {
            "threshold": card.threshold,
            "budget": card.plan.budget_name,
            "examples": card.examples_seen,
            "simulated": card.simulated,
            "label": card.plan.label,
        }
        table = model_predictions(folder, roles.judged, cache, scores=scores)
        if scores is None:
            return Entry(roles.task, SHIPPED, table, about, folder)
        return Entry(roles.task, card.plan.architecture, table, about, folder, card.history)

    shipped = [entry(SHIPPED_FOLDER / roles.task, None)] if roles.task in BUILT_IN else []
    return _on_the_same_people([*(entry(*files) for files in trained), *shipped, no_audio_baseline(roles)], roles)


def _on_the_same_people(entries: list[Entry], roles: Roles) -> list[Entry]:
    """Where models are ranked, a person whom one of them has seen in training counts for none."""
    deciding = roles.judged[roles.judged["scope"] == roles.judged_on]
    shared = set.intersection(*(set(entry.predictions["id"]) for entry in entries))
    left_out = deciding[~deciding["id"].isin(shared)]
    if len(left_out):
        log.warning(
            "%s: %d of the %d people of the %s are left out for every model, since one has seen them in training.",
            roles.task, left_out["group"].nunique(), deciding["group"].nunique(), SCOPES[roles.judged_on or "heard"],
        )  # fmt: skip
    return [
        replace(each, predictions=each.predictions[~each.predictions["id"].isin(left_out["id"])]) for each in entries
    ]


def _studies(
    entries: list[Entry], board: pd.DataFrame, manifest: pd.DataFrame, root: Path, params: EvaluateParams
) -> dict[str, dict[str, Any]]:
    """For each task, the report's section on its best model, with the test people of the scope that decides."""
    sections = {}
    for best in board[(board["rank"] == 1) & (board["split"] == "test")].itertuples():
        entry = next(each for each in entries if (each.task, each.architecture) == (best.task, best.architecture))
        tested = judging(entry.predictions, "test")
        tested = tested[tested["scope"] == (best.judged_on if best.judged_on in SCOPES else "heard")]
        if entry.folder and len(tested):
            predicted = as_folder(entry.about["label"], tested, manifest, root)
            known = {"source", "site", *(name for cells in predicted.rows["columns"] for name in cells)}
            for name in set(params.by) - known:
                log.warning("The people who decide %s have no column %s, which evaluate.by names.", entry.task, name)
            questions = Questions([name for name in params.by if name in known], params.prevalence)
            result = study(predicted, entry.architecture, questions)
            sections[entry.task] = study_section(result, predicted.rows, Model.load(entry.folder))
    return sections


def _model_name(entry: Entry) -> str:
    return f"{entry.task}-{entry.architecture}"


def _predictions(entry: Entry, manifest: pd.DataFrame) -> pd.DataFrame:
    table = entry.predictions.assign(simulated=entry.about["simulated"])
    cells = user_cells(manifest.set_index("id").loc[table["id"]])
    return with_user_columns(table.drop(columns="audio_digest"), cells)


def _write_for_dvc(folder: Path, entries: list[Entry], board: pd.DataFrame) -> None:
    """What `dvc metrics`, `dvc exp show` and `dvc plots` show."""
    tested = board[board["split"] == "test"]
    best = tested[tested["rank"] == 1].set_index("task")
    by_scope = [f"{scope}_auroc" for scope in SCOPES]
    headline = best[["architecture", *_HEADLINE, "sensitivity", "specificity", "budget", "simulated", *by_scope]]
    metrics = json.loads(headline.to_json(orient="index", double_precision=4))
    for row in board[board["architecture"] != BASELINE].to_dict("records"):
        scope = row["judged_on"] if row["judged_on"] in SCOPES else "heard"
        of_model = metrics[row["task"]].setdefault("models", {}).setdefault(row["architecture"], {})
        for name in ("auroc", "macc"):
            value = row[f"{scope}_{name}"]
            of_model[f"{row['split']}_{name}"] = None if pd.isna(value) else round(value, 4)
    write_json(folder / "metrics.json", metrics)
    ranking = tested[_HEADLINE].assign(model=tested["task"] + "-" + tested["architecture"])
    write_csv(folder / "plots/ranking.csv", ranking.fillna(0))
    checks = [{"model": _model_name(entry), **check} for entry in entries for check in entry.history]
    write_csv(
        folder / "plots/training.csv", pd.DataFrame(checks, columns=["model", "examples", "train_loss", "val_loss"])
    )
    winners = [entry for entry in entries if best["architecture"][entry.task] == entry.architecture]
    write_csv(folder / "plots/roc.csv", pd.concat(map(_roc, winners)))


def _roc(entry: Entry) -> pd.DataFrame:
    false, true = roc(entry.tested)
    return pd.DataFrame({"model": _model_name(entry), "false_positive_rate": false, "sensitivity": true})
