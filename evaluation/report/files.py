"""Scoring the trained models of a workspace, and the shipped ones, into `reports/`."""

import json
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.common.csv_files import write_csv
from pcgflow.common.files import write_json
from pcgflow.common.text import some_of
from pcgflow.corpora.label_tables import LABELS_FROM, user_cells
from pcgflow.corpora.manifest import are_own
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.recordings_table import complete_manifest_rows
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import BUILT_IN, tasks_in
from pcgflow.evaluation.board_file import BASELINE, SHIPPED, publish_trials
from pcgflow.evaluation.leaderboard import Entry, leaderboard, no_audio_baseline, per_source
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.study import study
from pcgflow.evaluation.own.summary import Questions
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.predictions import list_reasons, stored_columns
from pcgflow.evaluation.report.curves import roc
from pcgflow.evaluation.report.html import write_html
from pcgflow.evaluation.report.study import study_section
from pcgflow.evaluation.roles import SCOPES, Roles, assign_roles, judging
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.models.inference.card import SHIPPED_FOLDER, read_card
from pcgflow.models.inference.model import Model

log = logging.getLogger(__name__)

_HEADLINE = ["macc", "auroc", "within_source_auroc"]
_LOCKED = [
    *(f"locked_patient_{name}" for name in ("auroc", "auroc_low", "auroc_high", "sensitivity", "specificity", "macc")),
    *("locked_auroc", "locked_people", "locked_left_out"),
]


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
    entries, boards, studies = [], [], {}
    for task in tasks_in(manifest.columns):
        of_task = [(model, scores) for model, scores in trained if read_card(model).plan.task == task]
        if of_task:
            roles = assign_roles(manifest, task, params)
            task_entries = _entries(cache, roles, of_task)
            entries += task_entries
            boards.append(leaderboard(task_entries, roles, params))
            studies[task] = _study_best(task_entries, boards[-1], roles, cache.root, params)
    board = pd.concat(boards, ignore_index=True)
    sources = per_source(entries, params)
    write_html(folder / "report.html", entries, board, sources, studies)
    write_csv(folder / "leaderboard.csv", board)
    write_csv(folder / "per_source.csv", sources)
    for entry in entries:
        write_csv(folder / "predictions" / f"{_model_name(entry)}.csv", _predictions(entry))
    (folder / "search").mkdir(exist_ok=True)
    for model, _ in trained:
        publish_trials(model, folder, read_card(model).plan.name)
    _write_for_dvc(folder, entries, board)
    return board


def _entries(cache: ScreeningCache, roles: Roles, trained: list[tuple[Path, Path]]) -> list[Entry]:
    def entry(folder: Path, scores: Path | None) -> Entry:
        card = read_card(folder)
        about = {
            "threshold": card.threshold,
            "budget": card.plan.budget_name,
            "examples": card.examples_seen,
            "seeds": card.plan.budget.members,
            "trials": card.plan.recipe.trials,
            "simulated": card.simulated,
            "label": card.plan.label,
        }
        table = model_predictions(folder, roles.judged, cache, scores=scores)
        if scores is None:
            return Entry(roles.task, SHIPPED, table, about, folder)
        return Entry(roles.task, card.plan.architecture, table, about, folder, card.history)

    shipped = [entry(SHIPPED_FOLDER / roles.task, None)] if roles.task in BUILT_IN else []
    return [*(entry(*files) for files in trained), *shipped, no_audio_baseline(roles)]


def _study_best(
    entries: list[Entry], board: pd.DataFrame, roles: Roles, root: Path, params: EvaluateParams
) -> dict[str, Any] | None:
    """The report's section on the best model: on the locked test set, or else on the test people who decide.

    Beside a locked test set, the labels to check are those of the team's other held-out people.
    """
    entry = next(each for each in entries if each.architecture == board["architecture"].iloc[0])
    rows = complete_manifest_rows(entry.predictions, root).assign(seen=False)
    locked = roles.rows[is_locked(roles.rows)]
    tested = (
        rows[is_locked(rows)]
        if len(locked)
        else judging(rows, "test").query(f"scope == '{roles.judged_on or 'heard'}'")
    )
    if not entry.folder or tested.empty:
        return None
    labels_from = frozenset().union(*map(json.loads, tested.get(LABELS_FROM, pd.Series()).dropna().unique()))
    columns = f", from {', '.join(sorted(labels_from))}" if labels_from else ""
    task, sources = entry.about["label"], some_of(sorted(set(tested["source"])))
    predicted = FolderPredictions(
        task, tested, {}, entry.about["threshold"], labels_from,
        definition=f"Positive are the recordings of {sources} that are labelled {task}{columns}.",
        reviewed=rows[are_own(rows)] if len(locked) else None,
    ).note_seen(complete_manifest_rows(locked[~locked["id"].isin(tested["id"])], root))  # fmt: skip
    known = {"source", "site", *(name for cells in tested["columns"] for name in cells)}
    for name in set(params.by) - known:
        log.warning("The people who decide %s have no column %s, which evaluate.by names.", entry.task, name)
    result = study(
        predicted, entry.architecture, Questions([name for name in params.by if name in known], params.prevalence)
    )
    return study_section(result, predicted, Model.load(entry.folder))


def _model_name(entry: Entry) -> str:
    return f"{entry.task}-{entry.architecture}"


def _predictions(entry: Entry) -> pd.DataFrame:
    rows = entry.predictions.assign(simulated=entry.about["simulated"])
    table = stored_columns(rows, "refused", "quality", "simulated")
    return with_user_columns(table, user_cells(rows), unsure_reason=list_reasons(rows), locked=is_locked(rows))


def _write_for_dvc(folder: Path, entries: list[Entry], board: pd.DataFrame) -> None:
    """What `dvc metrics`, `dvc exp show` and `dvc plots` show. A task's headline is its best trained model's."""
    tested = board[board["split"] == "test"]
    best = tested[tested["rank"] == 1].set_index("task")
    best_trained = tested[~tested["architecture"].isin([BASELINE, SHIPPED])].drop_duplicates("task").set_index("task")
    locked = [name for name in _LOCKED if name in board]
    by_scope = [f"{scope}_auroc" for scope in SCOPES]
    headline = best_trained[
        ["architecture", *_HEADLINE, "sensitivity", "specificity", "budget", "simulated", *by_scope, *locked]
    ]
    metrics = json.loads(headline.to_json(orient="index", double_precision=4))
    for row in board[board["architecture"] != BASELINE].to_dict("records"):
        scope = row["judged_on"] if row["judged_on"] in SCOPES else "heard"
        of_model = metrics[row["task"]].setdefault("models", {}).setdefault(row["architecture"], {})
        values = {f"{row['split']}_{name}": row[name] for name in ("auroc", "macc")}
        values |= {f"deciding_{row['split']}_{name}": row[f"{scope}_{name}"] for name in ("auroc", "macc")}
        values |= {name: row[name] for name in locked if row["split"] == "test"}
        of_model |= {name: None if pd.isna(value) else round(value, 4) for name, value in values.items()}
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
