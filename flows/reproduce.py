"""The flow behind `pcgflow reproduce`."""

from pathlib import Path

import pandas as pd
from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.csv_files import write_csv
from pcgflow.evaluation.protocols.folds import FoldTraining
from pcgflow.evaluation.protocols.papers import PAPERS
from pcgflow.evaluation.protocols.reproduction import compare, paper_recordings, paper_runs
from pcgflow.flows.devices import with_chosen_device
from pcgflow.flows.featurize import write_stores
from pcgflow.flows.fold_trainings import run_fold_trainings
from pcgflow.flows.runs import claim_run, end_dead_runs
from pcgflow.flows.subflows import run_stages
from pcgflow.models.params import Plan
from pcgflow.workspace.fold_trainings import paper_plans, plan_fold_trainings
from pcgflow.workspace.locks import alone_in, exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stores import shards_for


@flow(name="pcgflow-reproduce", flow_run_name="{paper}", persist_result=False)
def reproduce(
    workspace: Workspace, paper: str, plans: dict[str, Plan], budget: str | None, folds: int | None, repeats: int | None
) -> pd.DataFrame:
    """Run a paper's protocol for some of its architectures, and return its published metrics beside ours."""
    params, folder = load_params(workspace.params), workspace.state / "reproduce" / paper
    with alone_in(folder, "reproduce"):
        claim_run(workspace)
        end_dead_runs(workspace, like_this_one=True)
        with exclusive(workspace):
            run_stages(workspace, "segment")
            rows = paper_recordings(workspace.root, PAPERS[paper])
            # The stores of all the paper's architectures stay, for the next call.
            shards = shards_for(
                workspace, rows, paper_plans(params, paper, budget=budget).values(), folder / "features"
            )
            write_stores(folder / "features", shards)
        runs = [
            (plans[name].model_copy(update={"seed": seed}), fold)
            for name, seed, fold in paper_runs(PAPERS[paper], rows, list(plans), params.train.seed, folds, repeats)
        ]
        trainings = plan_fold_trainings(workspace, with_chosen_device(params.train), folder, shards, runs)
        run_fold_trainings(trainings)
        return compare_with_paper(paper, trainings, workspace.reports / "reproduce" / f"{paper}.csv")


@task(cache_policy=NO_CACHE)
def compare_with_paper(paper: str, trainings: list[FoldTraining], file: Path) -> pd.DataFrame:
    """Write our metrics beside the published ones. The file keeps its rows of other architectures."""
    table = compare(PAPERS[paper], trainings)
    earlier = pd.read_csv(file) if file.exists() else table.head(0)
    write_csv(file, pd.concat([earlier[~earlier["architecture"].isin(table["architecture"])], table]))
    return table
