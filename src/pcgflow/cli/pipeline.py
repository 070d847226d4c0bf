"""Commands that run the pipeline."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcgflow.cli.shared import ready_for_flows
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_FIRST_RUN = (
    "With the default models, a first run takes 11 minutes or more on two cores, and 6 GB of disk. Without recordings "
    "of your own, it may well keep the shipped models, which trained longer and on more data."
)
Push = Annotated[bool, Option("--push", help="Then push the data and the run's commit to the remotes.")]


def run(
    verbose: Annotated[bool, Option("--verbose", help="Show the full log, and not a line for each stage.")] = False,
    push: Push = False,
) -> None:
    """Run the pipeline, then the promotion gate."""
    from pcgflow.cli.leaderboard import lessons, print_leaderboard
    from pcgflow.flows.runtime.prefect_server import prefect_api
    from pcgflow.flows.warm_up import warm_up_run
    from pcgflow.upkeep.idle import standing_decisions
    from pcgflow.upkeep.journal import read_last_run, recorded_run
    from pcgflow.workspace.dvc import check_dvc_files
    from pcgflow.workspace.params import load_params
    from pcgflow.workspace.upgrade import announce_upgrade

    workspace = Workspace.find()
    last = read_last_run(workspace)
    with recorded_run(workspace) as record:
        check_dvc_files(workspace)  # Mistakes are named before a server starts.
        params = load_params(workspace.params)
        # After a run that did not complete, Prefect may still take it for one at work, which only a flow can mend.
        standing = standing_decisions(workspace, params) if last and last.outcome == "completed" else None
        announce_upgrade(workspace)
        if last is None and params.train.budget == "cpu" and "physionet2016" in params.corpora.use:
            log.info(_FIRST_RUN)
        if standing and not push:
            record.summary, outcome = "there was nothing to do", "\n".join(map(str, standing))
        else:
            with prefect_api(workspace, meanwhile=warm_up_run(workspace)):
                from pcgflow.flows.retraining import retrain

                outcome = str(retrain(workspace.home, push=push, verbose=verbose))
    print_leaderboard(workspace.leaderboard)
    print(outcome, flush=True)
    if not standing:
        log.info("\n%s", "\n".join(lessons(workspace.leaderboard)))


def schedule(
    cron: Annotated[str, Option(help="When to run, as a cron line.")] = "0 2 * * *",
    timezone: Annotated[str, Option(help="The cron line's time zone, such as Europe/Lisbon.")] = "UTC",
    print_unit: Annotated[bool, Option("--print-unit", help="Print a systemd unit for this, and stop.")] = False,
    push: Push = False,
) -> None:
    """Do `pcgflow run` on a schedule, until stopped."""
    from pcgflow.flows.runtime.secret import sign_in_hint
    from pcgflow.workspace.snapshots import require_remote

    if push:
        require_remote(Workspace.find())
    if print_unit:
        from pcgflow.flows.schedule import systemd_unit

        print(systemd_unit(Workspace.find(), cron, timezone, push), end="")
        return
    hint = sign_in_hint(Workspace.find())
    with ready_for_flows() as (workspace, params, url):
        from pcgflow.flows.retraining import serve_schedule

        if hint:
            log.info(hint)
        if not params.retention.on_schedule:
            log.info("Nothing is ever deleted until you set retention.on_schedule, or run `pcgflow clean`.")
        serve_schedule(workspace, cron, timezone, url, push)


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
    from pcgflow.models.training.augmentation.recorded_sounds import sound_files
    from pcgflow.models.training.screening.voices import check_voices
    from pcgflow.workspace.init import prepare_for_weights

    if sounds:  # They are first read after four stages.
        for split in ("train", "val"):
            sound_files(sounds, split)
        check_voices()
    prepare_for_weights(workspace, corpus, circor)
    with prefect_api(Workspace.at(workspace)):
        from pcgflow.flows.rebuild_weights import rebuild

        rebuild(Workspace.at(workspace), target, sounds, examples)


def stage(name: str, item: Annotated[str | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml."""
    from pcgflow.cli.stages import run_stage

    run_stage(name, item)
