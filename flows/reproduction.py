"""The flow behind `pcgflow reproduce`. Import this inside `prefect_api`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pcgflow.common.csv_files import write_csv
from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.evaluation.protocols.papers import PAPERS
from pcgflow.evaluation.protocols.reproduction import compare, paper_recordings, paper_runs
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.runtime.subflows import Stages
from pcgflow.flows.runtime.trials import run_alone, run_trials, with_examples
from pcgflow.flows.stages.featurize import write_stores
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.params import Plan


@dataclass(frozen=True)
class Request:
    """Holds the arguments of `pcgflow reproduce`."""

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
    known = list(dict.fromkeys(name for name, _ in paper.published))
    plans = {}
    # An older params.yaml lacks the variants that later releases added.
    usual = [name for name in known if name in params.architectures or name in ARCHITECTURES]
    for name in request.architectures or usual:
        if name not in known:
            raise PcgflowError(f"{name} is not in the paper {request.paper}; {suggest(name, known)}")
        plans[name] = with_examples(params.plan(paper.task, name, request.budget), request.examples)
    return plans


def reproduce(workspace: Workspace, params: Params, request: Request) -> pd.DataFrame:
    """Run a paper's protocol, and return its published metrics beside ours, which also go to reports/reproduce."""
    plans = _plans(params, request)
    folder = workspace.state / "reproduce" / request.paper
    return run_alone(
        workspace, "reproduce", request.paper, folder, lambda: _reproduce(workspace, params, request, plans, folder)
    )


def _reproduce(
    workspace: Workspace, params: Params, request: Request, plans: dict[str, Plan], folder: Path
) -> pd.DataFrame:
    paper = PAPERS[request.paper]
    all_plans = [
        params.plan(paper.task, name, request.budget) for name, _ in paper.published if name in params.architectures
    ]
    with exclusive(workspace):
        Stages(workspace).repro("segment")
        rows = paper_recordings(workspace.root, paper)
        shards = write_stores(workspace, rows, all_plans, folder / "features")
    runs = [
        (plans[name].model_copy(update={"seed": seed}), fold)
        for name, seed, fold in paper_runs(paper, rows, list(plans), params.train.seed, request.folds, request.repeats)
    ]
    table = compare(paper, run_trials(workspace, params, folder, shards, runs))
    target = workspace.reports / "reproduce" / f"{request.paper}.csv"
    earlier = pd.read_csv(target) if target.exists() else table.head(0)
    other_architectures = earlier[~earlier["architecture"].isin(plans)]
    write_csv(target, pd.concat([other_architectures, table]))
    return table
