"""The flow behind `pcgflow cross-validate`."""

import logging
from pathlib import Path

import pandas as pd
from prefect import flow, runtime, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.csv_files import write_csv
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.splits import may_be_divided
from pcgflow.evaluation.model_predictions import screen_predictions
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.predictions import stored_columns
from pcgflow.evaluation.protocols.cross_validation import (
    circor_patients,
    circor_weighted_accuracy,
    fold_with_auxiliary,
    out_of_fold_predictions,
    protocol_folds,
    summarise,
)
from pcgflow.flows.devices import with_chosen_device
from pcgflow.flows.featurize import write_stores
from pcgflow.flows.fold_trainings import run_fold_trainings
from pcgflow.flows.runs import claim_run, end_dead_runs
from pcgflow.flows.subflows import run_stages
from pcgflow.models.params import Plan
from pcgflow.workspace.fold_trainings import plan_fold_trainings
from pcgflow.workspace.locks import alone_in, exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache
from pcgflow.workspace.stores import shards_for

log = logging.getLogger(__name__)

_MORE_COLUMNS = ("audio_digest", "fold", "baseline", "baseline_predicted", "quality")


def _run_name() -> str:
    given = runtime.flow_run.parameters
    return "-".join([given["plan"].name, given["protocol"], *sorted(set(given["corpora"]))])


@flow(name="pcgflow-cross-validate", flow_run_name=_run_name, persist_result=False)
def cross_validate(
    workspace: Workspace, plan: Plan, protocol: str, corpora: list[str], folds: int | None = None
) -> tuple[pd.DataFrame, Path]:
    """Train and score in folds, and return the metrics and the folder that holds them and every prediction."""
    params, folder = load_params(workspace.params), workspace.state / "cross-validate" / plan.architecture
    with alone_in(folder, "cross-validate"):
        claim_run(workspace)
        end_dead_runs(workspace, like_this_one=True)
        with exclusive(workspace):
            run_stages(workspace, "segment")
            manifest, screenings = read_manifest(workspace.manifest), prediction_cache(workspace)
            chosen = manifest[manifest["corpus"].isin(corpora or params.corpora.use) & may_be_divided(manifest)]
            divisions = protocol_folds(protocol, chosen, plan.task, plan.seed)[:folds]
            shards = shards_for(workspace, manifest, [plan], folder / "features")
            write_stores(folder / "features", shards)
            screenings.of(chosen)
        runs = [(plan, fold_with_auxiliary(plan, fold, manifest)) for fold in divisions]
        trainings = plan_fold_trainings(workspace, with_chosen_device(params.train), folder, shards, runs, screenings)
        run_fold_trainings(trainings)
    predictions = screen_predictions(out_of_fold_predictions(trainings), screenings)
    target = workspace.reports / "cross-validate" / _run_name()
    return write_metrics(predictions, plan, params.evaluate, target), target


@task(cache_policy=NO_CACHE)
def write_metrics(predictions: pd.DataFrame, plan: Plan, settings: EvaluateParams, folder: Path) -> pd.DataFrame:
    """Write the predictions and their metrics into `folder`, and return the metrics."""
    table = summarise(predictions, settings)
    if plan.task == "murmur" and (predictions["corpus"] == "circor").any():
        table.loc[table["over"] == "circor", "patient_weighted_accuracy"] = circor_weighted_accuracy(predictions)
        patients = circor_patients(predictions)
        log.info("CirCor's patients:\n%s", pd.crosstab(patients["truth"], patients["called"]))
    is_simulated = (predictions["corpus"] == "simulated").any()
    table = table.assign(folds=predictions["fold"].nunique(), budget=plan.budget_name, simulated=is_simulated)
    write_csv(folder / "figures.csv", table)
    write_csv(folder / "predictions.csv", stored_columns(predictions, *_MORE_COLUMNS))
    return table
