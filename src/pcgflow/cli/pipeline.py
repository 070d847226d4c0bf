"""Commands that run the pipeline."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.shared import ready_for_flows
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)

_FIRST_RUN = (
    "With the default models, a first run takes 25 to 50 minutes on two cores, and 6 GB of disk. Without recordings "
    "of your own, it may well keep the shipped models, which trained longer and on more data."
)


def run(
    verbose: Annotated[bool, Option("--verbose", help="Show the full log, and not a line for each stage.")] = False,
) -> None:
    """Run the pipeline, then the promotion gate."""
    from pcgflow.cli.leaderboard import lessons, print_leaderboard
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.stages.idle import standing_decisions
    from pcgflow.flows.upkeep.journal import read_last_run, recorded_run
    from pcgflow.flows.workspace.params import load_params
    from pcgflow.flows.workspace.upgrade import announce_upgrade

    workspace = Workspace.find()
    last = read_last_run(workspace)
    was_killed = last is not None and last.outcome == "running"
    with recorded_run(workspace) as record:
        params = load_params(workspace.params)  # Mistakes are named before a server starts.
        decisions = None if was_killed else standing_decisions(workspace, params)
        announce_upgrade(workspace)
        if last is None and params.train.budget == "cpu" and "physionet2016" in params.corpora.use:
            log.info(_FIRST_RUN)
        was_idle = decisions is not None
        if decisions is None:
            with prefect_api(workspace):
                from pcgflow.flows.retraining import retrain

                decisions = retrain(workspace, params, record, verbose)
        else:
            record.summary = "there was nothing to do"
    print_leaderboard(workspace.leaderboard)
    print("\n".join(decisions), flush=True)
    if not was_idle:
        log.info("\n%s", "\n".join(lessons(workspace.leaderboard)))


def schedule(
    cron: Annotated[str, Option(help="When to run, as a cron line.")] = "0 2 * * *",
    timezone: Annotated[str, Option(help="The cron line's time zone, such as Europe/Lisbon.")] = "UTC",
    print_unit: Annotated[bool, Option("--print-unit", help="Print a systemd unit for this, and stop.")] = False,
) -> None:
    """Do `pcgflow run` on a schedule, until stopped."""
    from pcgflow.flows.runtime.secret import sign_in_hint
    from pcgflow.flows.upkeep.schedule import systemd_unit

    if print_unit:
        print(systemd_unit(Workspace.find(), cron, timezone), end="")
        return
    hint = sign_in_hint(Workspace.find())
    with ready_for_flows() as (workspace, params, url):
        from pcgflow.flows.retraining import serve_schedule

        if hint:
            log.info(hint)
        if not params.retention.on_schedule:
            log.info("Nothing is ever deleted until you set retention.on_schedule, or run `pcgflow clean`.")
        serve_schedule(workspace, cron, timezone, url)


def rebuild_weights(
    workspace: Path,
    target: Path,
    circor: Annotated[Path | None, Option(exists=True)] = None,
    sounds: Annotated[Path | None, Option(exists=True, file_okay=False)] = None,
    corpus: list[str] | None = None,
    examples: Annotated[int | None, Option(min=1)] = None,
) -> None:
    """Train the models that ship in the package."""
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.workspace.init import prepare_for_weights
    from pcgflow.models.training.augmentation.recorded_sounds import sound_files
    from pcgflow.models.training.screening.voices import check_voices

    if sounds:  # They are first read after four stages.
        for split in ("train", "val"):
            sound_files(sounds, split)
        check_voices()
    prepare_for_weights(workspace, corpus, circor)
    with prefect_api(Workspace.at(workspace)):
        from pcgflow.flows.rebuild_weights import rebuild

        rebuild(workspace, target, sounds, examples)


def stage(name: str, item: Annotated[str | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml."""
    from pcgflow.flows.stages.runner import run_stage

    run_stage(name, item)
