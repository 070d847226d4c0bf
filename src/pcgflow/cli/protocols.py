"""Commands that train and score in folds, outside the pipeline."""

import logging
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.output import print_table
from pcgflow.cli.shared import ready_for_flows
from pcgflow.corpora.tasks import DEFAULT_TASK

log = logging.getLogger(__name__)

Protocol = StrEnum("Protocol", ["grouped", "leave-one-source-out"])
Folds = Annotated[int | None, Option(min=1, help="Only the first so many folds.")]
Budget = Annotated[str | None, Option(help="A budget of params.yaml; by default train.budget.")]
Examples = Annotated[int | None, Option(min=1, help="Train on so many examples instead.")]


def reproduce(
    paper: Annotated[str, Argument(help="megalmani, electronics, alam, nilanon or rashid.")],
    architecture: Annotated[list[str] | None, Option(help="Only this one of the paper's; may be repeated.")] = None,
    folds: Folds = None,
    repeats: Annotated[int | None, Option(min=1, help="Only so many of the paper's repeats.")] = None,
    budget: Budget = None,
    examples: Examples = None,
) -> None:
    """Run a paper's own protocol, and print its metrics beside ours."""
    with ready_for_flows() as (workspace, params, _):
        from pcgflow.flows import reproduction

        request = reproduction.Request(paper, architecture or (), folds, repeats, budget, examples)
        table = reproduction.reproduce(workspace, params, request)
    columns = ["architecture", "split", "metric", "published", "ours", "sd", "runs", "budget", "examples"]
    print_table(table[table["shown"]].to_dict("records"), columns)
    log.info("All figures are in reports/reproduce/%s.csv.", paper)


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
        from pcgflow.flows import cross_validation

        request = cross_validation.Request(
            protocol.value, params.task(task), architecture, corpus or (), folds, budget, examples
        )
        table, folder = cross_validation.cross_validate(workspace, params, request)
    first_row = table.iloc[0]
    heading = f"{first_row['folds']} folds, budget {first_row['budget']}"
    if first_row["simulated"]:
        heading += ", SIMULATED data"
    print(heading)
    columns = ["over", "recordings", "ill", "sensitivity", "specificity", "macc", "auroc", "auroc_low", "auroc_high"]
    print_table(table.to_dict("records"), [*columns, "within_source_auroc", "patient_weighted_accuracy"])
    log.info("All figures and answers are in %s.", folder.relative_to(workspace.root))
