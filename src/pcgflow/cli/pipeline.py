"""Commands that run the pipeline."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.shared import ready_for_flows
from pcgflow.flows.workspace.paths import Workspace


def run() -> None:
    """Run the pipeline, then the promotion gate."""
    from pcgflow.cli.leaderboard import print_leaderboard
    from pcgflow.flows.runtime.locks import exclusive
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.stages.idle import standing_decisions
    from pcgflow.flows.workspace.params import load_params
    from pcgflow.flows.workspace.upgrade import announce_upgrade

    workspace = Workspace.find()
    with exclusive(workspace):  # Mistakes are named before a server starts.
        decisions = standing_decisions(workspace, load_params(workspace.params))
        announce_upgrade(workspace)
    if decisions is None:
        with prefect_api(workspace):
            from pcgflow.flows.retraining import retrain

            decisions = retrain(str(workspace.root))
    print_leaderboard(workspace.leaderboard)
    print("\n".join(decisions))


def schedule(
    cron: Annotated[str, Option(help="When to run, as a cron line.")] = "0 2 * * *",
    timezone: Annotated[str, Option(help="The cron line's time zone, such as Europe/Lisbon.")] = "UTC",
) -> None:
    """Do `pcgflow run` on a schedule, until stopped."""
    with ready_for_flows() as (workspace, _, url):
        from pcgflow.flows.retraining import serve_schedule

        serve_schedule(workspace, cron, timezone, url)


def rebuild_weights(
    workspace: Path,
    target: Path,
    circor: Path | None = None,
    sounds: Path | None = None,
    corpus: list[str] | None = None,
    examples: Annotated[int | None, Option(min=1)] = None,
) -> None:
    """Train the models that ship in the package."""
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.workspace.init import prepare_for_weights

    prepare_for_weights(workspace, corpus, circor)
    with prefect_api(Workspace.at(workspace)):
        from pcgflow.flows.rebuild_weights import rebuild

        rebuild(workspace, target, sounds, examples)


def stage(name: str, item: Annotated[str | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml."""
    from pcgflow.flows.stages.runner import run_stage

    run_stage(name, item)
