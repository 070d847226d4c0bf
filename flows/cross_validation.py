"""The flow behind `pcgflow cross-validate`. Import this inside `prefect_api`."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pcgflow.common.csv_files import write_csv
from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.metrics import LATER_METRICS
from pcgflow.evaluation.protocols.cross_validation import (
    circor_patients,
    circor_weighted_accuracy,
    fold_with_auxiliary,
    out_of_fold_predictions,
    protocol_folds,
    summarise,
)
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.runtime.subflows import Stages
from pcgflow.flows.runtime.trials import run_alone, run_trials, with_examples
from pcgflow.flows.stages.featurize import write_stores
from pcgflow.flows.workspace.kept_predictions import workspace_predictions
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.params import Plan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """Holds the arguments of `pcgflow cross-validate`."""

    protocol: str
    task: str
    architecture: str
    corpora: Sequence[str] = ()
    folds: int | None = None
    budget: str | None = None
    examples: int | None = None

    @property
    def name(self) -> str:
        """Return the name of the flow run and of its folder of reports."""
        return "-".join([self.task, self.architecture, self.protocol, *sorted(set(self.corpora))])


def cross_validate(workspace: Workspace, params: Params, request: Request) -> tuple[pd.DataFrame, Path]:
    """Train and score in folds, and return the metrics and the folder that holds them and every recording's answer."""
    plan = with_examples(params.plan(request.task, request.architecture, request.budget), request.examples)
    unknown = set(request.corpora) - set(params.corpora.use)
    if unknown:
        corpus = min(unknown)
        raise PcgflowError(f"corpora.use has no {corpus}; {suggest(corpus, params.corpora.use)}")
    folder = workspace.state / "cross-validate" / request.architecture
    predictions = run_alone(
        workspace,
        "cross-validate",
        request.name,
        folder,
        lambda: _predict_held_out(workspace, params, request, plan, folder),
    )
    table = summarise(predictions, params.evaluate)
    if request.task == "murmur" and (predictions["corpus"] == "circor").any():
        table.loc[table["over"] == "circor", "patient_weighted_accuracy"] = circor_weighted_accuracy(predictions)
        patients = circor_patients(predictions)
        log.info("CirCor's patients:\n%s", pd.crosstab(patients["truth"], patients["called"]))
    table = table.assign(
        folds=predictions["fold"].nunique(),
        budget=plan.budget_name,
        simulated=(predictions["corpus"] == "simulated").any(),
    )
    later = ["unsure", *LATER_METRICS]
    table = table[[*table.columns.drop(later), *later]]
    target = workspace.reports / "cross-validate" / request.name
    write_csv(target / "figures.csv", table)
    write_csv(target / "predictions.csv", predictions)
    return table, target


def _predict_held_out(workspace: Workspace, params: Params, request: Request, plan: Plan, folder: Path) -> pd.DataFrame:
    with exclusive(workspace):
        Stages(workspace).repro("segment")
        manifest = read_manifest(workspace.manifest)
        chosen = manifest[manifest["corpus"].isin(request.corpora or params.corpora.use)]
        folds = protocol_folds(request.protocol, chosen, plan.task, plan.seed)[: request.folds]
        shards = write_stores(workspace, manifest, [plan], folder / "features")
    runs = [(plan, fold_with_auxiliary(plan, fold, manifest)) for fold in folds]
    predictions = out_of_fold_predictions(run_trials(workspace, params, folder, shards, runs))
    return workspace_predictions(workspace).screened(predictions, manifest).drop(columns="refused")
