"""The flow `retrain`, which runs every stage and the gate, and its form for a schedule."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow, runtime, tags, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import FlowRun
from prefect.types.entrypoint import EntrypointType

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.flows.runs import RETRAIN, claim_run, delete_runs, end_dead_runs
from pcgflow.flows.schedule import cron_schedule
from pcgflow.flows.subflows import run_stages
from pcgflow.registry.aliases import aliased
from pcgflow.registry.result import Decision
from pcgflow.upkeep import cleaning
from pcgflow.upkeep.console import run_console
from pcgflow.upkeep.journal import recorded_run, report_if_killed
from pcgflow.upkeep.pushing import push_versions
from pcgflow.upkeep.space import lack_of_space
from pcgflow.upkeep.withdrawals import follow_withdrawals
from pcgflow.workspace.dvc import check_dvc_files
from pcgflow.workspace.environment import log_to_stderr, patient_mlflow, tool_environment, tracking_server
from pcgflow.workspace.locks import exclusive
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import require_remote
from pcgflow.workspace.stage_outputs import keep_lock
from pcgflow.workspace.upgrade import announce_upgrade

log = logging.getLogger(__name__)

_SHOWN_COLUMNS = ["task", "architecture", "rank", "within_source_auroc", "unheard_auroc", "own_auroc", "macc", "unsure"]


def _run_name() -> str:
    return Workspace.at(Path(runtime.flow_run.parameters["folder"])).run_name()


@flow(name=RETRAIN, flow_run_name=_run_name, persist_result=False)
def retrain(
    folder: str | Path = ".", *, push: bool = False, clean: bool = False, verbose: bool = False
) -> "Retraining":
    """Do what `pcgflow run` does, in the workspace around `folder`, on whichever Prefect the caller has.

    With `push`, it then pushes the data and the run's commit, and with `clean` it does what `pcgflow clean` does.
    `verbose` shows the full log on standard error.
    Raises `PcgflowError` if a stage fails, or if another run is working there.
    """
    workspace = Workspace.find(Path(folder).resolve())
    with tool_environment(), recorded_run(workspace) as record, tags(workspace.tag):
        from pcgflow.flows.gate import gate  # MLflow reads its settings when it is imported.
        from pcgflow.registry.tracking import pipeline_run

        check_dvc_files(workspace)
        params = load_params(workspace.params)
        announce_upgrade(workspace)
        prepare_run(workspace, push, clean)
        with run_console(workspace, params, record.stage_seconds, verbose) as console:
            with pipeline_run(workspace, runtime.flow_run.name, runtime.flow_run.id) as tracked:
                try:
                    run_stages(workspace, on_event=console.on_event)
                finally:
                    keep_lock(workspace)
                console.begin("gate")
                with patient_mlflow():
                    decisions, drift = gate(workspace)
                console.end()
                result = Retraining(decisions, publish_leaderboard(workspace), drift.lines)
                log.info("%s", result)
                tracked.log_results(workspace, str(result))
            record.summary = "; ".join(f"{decision.model}: {decision.outcome}" for decision in decisions)
            record.drift = drift.changes if drift.lines else record.drift
            with patient_mlflow():
                if push:
                    push_run(workspace)
                if clean:
                    clean_up(workspace)
                aliased(workspace, "champion")  # Spares the next command the import of MLflow.
    return result


@dataclass(frozen=True)
class Retraining:
    """What `retrain` returns."""

    decisions: list[Decision]
    """Those of the gate, task by task. Where nothing was new, the outcome is `unchanged`."""
    leaderboard: pd.DataFrame
    """reports/leaderboard.csv, with a row for each model and split."""
    drift: list[str]
    """What there is to say about the new own recordings."""

    def __str__(self) -> str:
        return "\n".join([*map(str, self.decisions), *self.drift])


@task(cache_policy=NO_CACHE)
def prepare_run(workspace: Workspace, will_push: bool, may_clean: bool) -> None:
    """End what dead runs left open in Prefect, name what would stop this one, and learn who has withdrawn."""
    claim_run(workspace)
    end_dead_runs(workspace)
    if will_push:
        require_remote(workspace)
    if workspace.restored.exists() and tracking_server():
        raise PcgflowError("A restored workspace must not move the team's champion; use `dvc repro` here.")
    params = load_params(workspace.params)
    if may_clean and lack_of_space(workspace, params):
        clean_up(workspace)
    if cause := lack_of_space(workspace, params):
        raise PcgflowError(cause)
    follow_withdrawals(workspace)


@task(cache_policy=NO_CACHE)
def publish_leaderboard(workspace: Workspace) -> pd.DataFrame:
    """Show the test metrics on the run's page, and return the whole leaderboard."""
    board = pd.read_csv(workspace.leaderboard, dtype={"task": str}, keep_default_na=False, na_values=[""])
    shown = board.loc[board["split"] == "test", _SHOWN_COLUMNS].round(3).astype(object).fillna("")
    create_table_artifact(shown.to_dict("records"), "leaderboard", "Each model's metrics on the test split.")
    return board


@task(cache_policy=NO_CACHE)
def push_run(workspace: Workspace) -> None:
    """Push the data to DVC's remote, and then the recorded commits to git's."""
    push_versions(workspace)


@task(cache_policy=NO_CACHE)
def clean_up(workspace: Workspace) -> None:
    """Delete what `retention` does not keep."""
    for line in cleaning.clean(workspace, load_params(workspace.params), delete_runs):
        log.log(logging.WARNING if cleaning.FAILED in line else logging.INFO, "%s", line)


def _tell_of_crash(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """Prefect calls this in the schedule's own process, when that of a run has died."""
    workspace = Workspace.at(Path(flow_run.parameters["folder"]))
    with suppress(PcgflowError), exclusive(workspace):  # If the next run has started, it does this.
        report_if_killed(workspace)


@flow(name=RETRAIN, flow_run_name=_run_name, persist_result=False, on_crashed=[_tell_of_crash])
def scheduled(folder: str, push: bool = False) -> None:
    """Retrain the workspace in a folder, in the process that a schedule or a worker starts.

    Deployments stored in Prefect name this function by its module, so it must stay here.
    """
    log_to_stderr()
    try:
        workspace = Workspace.find(Path(folder))
        with recorded_run(workspace):
            result = retrain.fn(folder, push=push, clean=load_params(workspace.params).retention.on_schedule)
        log.info("%s", result)
    except Exception as error:
        log.error("The run failed: %s", explain(error))
        raise


def serve_schedule(workspace: Workspace, cron: str, timezone: str, url: str, push: bool) -> None:
    """Retrain the workspace at the times of a cron line, until stopped."""
    schedule = cron_schedule(cron, timezone)
    with suppress(PcgflowError), exclusive(workspace):  # A run that is at work has done this.
        report_if_killed(workspace)
        end_dead_runs(workspace)
    log.info("Retraining at '%s' (%s) until stopped. Runs are listed at %s", cron, timezone, url.removesuffix("/api"))
    scheduled.serve(
        name=workspace.tag,
        description=f"Retrains the workspace {workspace.home.name}.",
        schedule=schedule,
        parameters={"folder": str(workspace.home), "push": push},
        tags=[workspace.tag],
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
