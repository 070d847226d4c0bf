"""The flow behind `pcgflow reproduce`. Import this inside `prefect_api`."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from filelock import FileLock, Timeout
from prefect import flow

from pcgflow.corpora.errors import PcgflowError
from pcgflow.corpora.storage import digest
from pcgflow.corpora.tables import write_csv
from pcgflow.corpora.text import suggest
from pcgflow.evaluation.papers import PAPERS
from pcgflow.evaluation.protocols import Trial, run_trial
from pcgflow.evaluation.reproduction import compare, paper_recordings, paper_runs
from pcgflow.flows.compute import run_jobs
from pcgflow.flows.dvc_runner import dvc_repro
from pcgflow.flows.exclusive import exclusive
from pcgflow.flows.fingerprints import training_digest
from pcgflow.flows.params import Params
from pcgflow.flows.retraining import tag_this_run
from pcgflow.flows.stages.featurize import write_stores
from pcgflow.flows.workspace import Workspace
from pcgflow.models.params import Budget, Plan
from pcgflow.models.training import Setting, data_digest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    paper: str
    architectures: Sequence[str] = ()
    folds: int | None = None
    repeats: int | None = None
    budget: str | None = None
    examples: int | None = None


def _plans(params: Params, request: Request) -> dict[str, Plan]:
    if request.paper not in PAPERS:
        raise PcgflowError(f"There is no paper {request.paper}; {suggest(request.paper, PAPERS)}")
    paper = PAPERS[request.paper]
    if absent := [corpus for corpus in paper.corpora if corpus not in params.corpora.use]:
        raise PcgflowError(f"The protocol of {request.paper} needs the real corpus {absent[0]}; add it to corpora.use.")
    known, plans = list(dict.fromkeys(name for name, _ in paper.published)), {}
    for name in request.architectures or known:
        if name not in known:
            raise PcgflowError(f"{name} is not in the paper {request.paper}; {suggest(name, known)}")
        plans[name] = plan = params.plan(paper.task, name, request.budget)
        if request.examples:
            budget = Budget(examples=request.examples, checks=plan.budget.checks, patience=plan.budget.patience)
            plans[name] = plan.model_copy(update={"budget": budget, "budget_name": "custom"})
    return plans


def reproduce(workspace: Workspace, params: Params, request: Request) -> pd.DataFrame:
    """Finished trainings are kept, so that a repeated or widened call trains only what is new."""
    plans = _plans(params, request)
    folder = workspace.state / "reproduce" / request.paper
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / "lock", timeout=0):
            as_flow = flow(name="pcgflow-reproduce", flow_run_name=request.paper, persist_result=False)
            return as_flow(lambda: _reproduce(workspace, params, request, plans))()
    except Timeout:
        raise PcgflowError(
            f"{request.paper} is being reproduced in this workspace already; wait for that run."
        ) from None


def _reproduce(workspace: Workspace, params: Params, request: Request, plans: dict[str, Plan]) -> pd.DataFrame:
    paper, folder = PAPERS[request.paper], workspace.state / "reproduce" / request.paper
    everything = [
        params.plan(paper.task, name, request.budget) for name, _ in paper.published if name in params.architectures
    ]
    with exclusive(workspace):
        dvc_repro(workspace, tag_this_run(), "segment")
        rows = paper_recordings(workspace.root, paper)
        shards = write_stores(workspace, rows, everything, folder / "features")
    setting = Setting(folder / "features", workspace.segmenter, params.train.device, params.train.precision)
    trials = []
    for name, seed, fold in paper_runs(paper, rows, list(plans), params.train.seed, request.folds, request.repeats):
        plan = plans[name].model_copy(update={"seed": seed})
        key = digest([
            plan.model_dump(), setting.precision, training_digest(name, "evaluation.protocols"),
            [data_digest(part) for part in (fold.train, fold.val, fold.test)],
            [file.name for store, file in shards[0].files.items() if store in plan.front_ends or plan.needs_segmenter],
        ])  # fmt: skip
        trials.append(Trial(plan, fold, setting, folder / f"{name}-{key}.parquet"))
    waiting = [trial for trial in trials if not trial.file.exists()]
    log.info("%d of %d trainings are still to do.", len(waiting), len(trials))
    run_jobs("train", run_trial, waiting, parallel=False)
    table = compare(paper, trials)
    target = workspace.reports / "reproduce" / f"{request.paper}.csv"
    others = pd.read_csv(target) if target.exists() else table[:0]
    write_csv(target, pd.concat([others[~others["architecture"].isin(plans)], table]))
    return table
