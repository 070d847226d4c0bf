"""One trial of a search: it trains without the test people, and is scored as the leaderboard ranks models."""

import math
from dataclasses import replace

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.model_predictions import screen_predictions, split_held_out
from pcgflow.evaluation.predictions import at_threshold, rows_that_count
from pcgflow.evaluation.roles import Roles, ranking_rows
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.evaluation.search import Outcome, Trial
from pcgflow.models.params import Plan
from pcgflow.models.training.candidate import score_fold, train_candidate
from pcgflow.models.training.loop import Check, Diverged
from pcgflow.models.training.task_sites import chest_sites, plan_sites, task_sites
from pcgflow.models.training.trainer import TrainingContext


class _Hopeless(Exception):
    """Ends a training from within its loop."""


def run_trial(trial: Trial, plan: Plan, roles: Roles, context: TrainingContext, cache: ScreeningCache) -> Outcome:
    """Train the plan, which has the trial's setting, and return its AUROC on the people who rank the models."""
    roles = replace(roles, rows=roles.rows[roles.rows["split"] != "test"])
    rows = ranking_rows(roles)
    if context.start:
        rows, _ = split_held_out(rows, replace(context.start.seen, out_of_fold={}))
    if rows["label"].nunique() < 2:
        raise PcgflowError("The people who could judge its trials are of one class; add people, or drop the search.")
    progress: list[float] = []
    per_person = bool(task_sites(roles))
    # Before a calibration is fitted, a model of people ranks them by their sites' plain mean.
    rows = rows.assign(chest_site=chest_sites(rows), site_correlation=1.0 if plan_sites(plan, roles) else None)

    def auroc(scores: pd.DataFrame, threshold: float = 0.5) -> float:
        predictions = screen_predictions(at_threshold(rows, scores, threshold), cache)
        metrics = score(rows_that_count(predictions, per_person))
        aurocs: list[float] = [metrics["within_source_auroc"], metrics["auroc"], 0.5]
        return next(value for value in aurocs if not math.isnan(value))

    def go_on(value: float, steps: int, is_last: bool) -> None:
        progress.append(value)
        if not is_last and trial.is_hopeless(progress, steps):
            raise _Hopeless

    def on_check(check: Check) -> None:
        checks = plan.budget.check_count
        go_on(-check["val_loss"], checks, is_last=plan.budget.members == 1 and len(progress) + 1 == checks)

    try:
        if (rows["split"] == "folds").any():
            scores, folds = [], roles.fold_numbers
            for number in folds:
                scores.append(score_fold(plan, roles, number, context))
                go_on(auroc(pd.concat(scores)), len(folds), is_last=number == folds[-1])
            return Outcome("complete", progress[-1], progress)
        # A checkpoint would skip the checks before it, and with them their chances to stop the trial.
        model, held_out = train_candidate(plan, roles, replace(context, checkpoint=None), on_check)
        return Outcome("complete", auroc(held_out, model.card.threshold), progress)
    except _Hopeless:
        return Outcome("stopped early", None, progress)
    except Diverged:
        return Outcome("diverged", None, progress)
