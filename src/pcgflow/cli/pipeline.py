"""Commands that run the pipeline."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.shared import ready_for_flows
from pcgflow.flows.workspace.paths import Workspace


def run() -> None:
    """Run the pipeline, then the promotion gate."""
    from pcgflow.flows.runtime.locks import exclusive
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.workspace.params import load_params

    workspace = Workspace.find()
    with exclusive(workspace):  # Both mistakes are named before a server starts.
        load_params(workspace.params)
    with prefect_api(workspace):
        from pcgflow.cli.leaderboard import print_leaderboard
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


def rebuild_weights(workspace: Path, target: Path, circor: Path | None = None) -> None:
    """Train the models that ship in the package."""
    from pcgflow.flows.rebuild_weights import rebuild

    rebuild(workspace, target, circor)


def stage(name: str, item: Annotated[str | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml."""
    from pcgflow.flows.stages.runner import run_stage

    run_stage(name, item)
