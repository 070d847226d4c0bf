"""Commands that train and score in folds, outside the pipeline."""

import logging
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.output import print_table
from pcgflow.cli.shared import ready_for_flows
from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import DEFAULT_TASK

log = logging.getLogger(__name__)

Protocol = StrEnum("Protocol", ["grouped", "leave-one-source-out"])
Folds = Annotated[int | None, Option(min=1, help="Only the first so many folds.")]
Budget = Annotated[str | None, Option(help="A budget of params.yaml; by default train.budget.")]
Examples = Annotated[int | None, Option(min=1, help="Train on so many examples instead.")]


def reproduce(
    paper: Annotated[str, Argument(help="megalmani, electronics, alam, nilanon or rashid.")],
    architecture: Annotated[
        list[str] | None, Option(help="Only this architecture or variant; may be repeated.")
    ] = None,
    folds: Folds = None,
    repeats: Annotated[int | None, Option(min=1, help="Only so many of the paper's repeats.")] = None,
    budget: Budget = None,
    examples: Examples = None,
) -> None:
    """Run a paper's own protocol, and print its metrics beside ours."""
    with ready_for_flows() as (workspace, params, _):
        from pcgflow.flows.reproduce import reproduce
        from pcgflow.workspace.fold_trainings import paper_plans

        plans = paper_plans(params, paper, architecture or (), budget, examples)
        table = reproduce(workspace, paper, plans, budget, folds, repeats)
    columns = ["architecture", "split", "metric", "published", "ours", "sd", "runs", "budget", "examples"]
    print_table(table[table["shown"]].to_dict("records"), columns)
    log.info("All metrics are in reports/reproduce/%s.csv.", paper)


def cross_validate(
    protocol: Protocol,
    task: Annotated[str, Option(help="The task to train for.")] = DEFAULT_TASK,
    architecture: Annotated[str, Option(help="A recipe under `architectures` in params.yaml.")] = "pcgnet",
    corpus: Annotated[list[str] | None, Option(help="Only this one of corpora.use; may be repeated.")] = None,
    folds: Folds = None,
    budget: Budget = None,
    examples: Examples = None,
) -> None:
    """Score an architecture on people, or on sources, that it has never seen."""
    with ready_for_flows() as (workspace, params, _):
        from pcgflow.flows.cross_validate import cross_validate

        if unknown := sorted(set(corpus or ()) - set(params.corpora.use)):
            raise PcgflowError(f"corpora.use has no {unknown[0]}; {suggest(unknown[0], params.corpora.use)}")
        plan = params.plan(params.task(task), architecture, budget).with_examples(examples)
        table, folder = cross_validate(workspace, plan, protocol.value, corpus or [], folds)
    first_row = table.iloc[0]
    heading = f"{first_row['folds']} folds, budget {first_row['budget']}"
    if first_row["simulated"]:
        heading += ", SIMULATED data"
    print(heading)
    columns = ["over", "recordings", "ill", "sensitivity", "specificity", "macc", "auroc", "auroc_low", "auroc_high"]
    print_table(table.to_dict("records"), [*columns, "within_source_auroc", "patient_weighted_accuracy"])
    log.info("All metrics and predictions are in %s.", folder.relative_to(workspace.root))
