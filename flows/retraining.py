"""The retraining flow, and serving it on a schedule. Import this inside `prefect_api`."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect import flow, runtime
from prefect.artifacts import create_table_artifact
from prefect.client.schemas import FlowRun
from prefect.types.entrypoint import EntrypointType

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.evaluation.board_file import read_board
from pcgflow.flows.runtime.locks import exclusive
from pcgflow.flows.runtime.prefect_runs import RETRAIN, mark_crashed, publish, run_as_flow, send_logs
from pcgflow.flows.runtime.subflows import Stages
from pcgflow.flows.upkeep.cleaning import FAILED, clean
from pcgflow.flows.upkeep.console import RunConsole, run_console
from pcgflow.flows.upkeep.journal import LastRun, recorded_run, report_if_killed
from pcgflow.flows.upkeep.messages import tell_decisions
from pcgflow.flows.upkeep.schedule import cron_schedule
from pcgflow.flows.upkeep.space import lack_of_space
from pcgflow.flows.workspace.environment import log_to_stderr, prepare_environment
from pcgflow.flows.workspace.params import Params, load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.flows.workspace.upgrade import announce_upgrade

if TYPE_CHECKING:
    from pcgflow.flows.registry.decisions import Decision
    from pcgflow.flows.registry.tracking import Run
    from pcgflow.flows.registry.versions import Registry

log = logging.getLogger(__name__)

_BESIDE_THE_LOCK = ("pcgflow-cross-validate", "pcgflow-reproduce")
"""These flows go on without the workspace's lock, so one may be at work while a retraining starts."""
_BOARD_COLUMNS = ["rank", "within_source_auroc", "unheard_auroc", "own_auroc", "macc", "unsure"]


def retrain(workspace: Workspace, params: Params, record: LastRun, verbose: bool) -> list[str]:
    """Run `dvc repro` and the gate as a flow, and return the decisions as lines. The caller holds the workspace."""
    return run_as_flow(
        workspace, RETRAIN, workspace.run_name(), lambda: _Retraining(workspace, params, record).run(verbose)
    )


class _Retraining:
    """One run of the pipeline, inside its flow run."""

    def __init__(self, workspace: Workspace, params: Params, record: LastRun) -> None:
        self._workspace, self._params, self._record = workspace, params, record
        self._lines: list[str] = []

    def run(self, verbose: bool, cleans: bool = False) -> list[str]:
        from pcgflow.flows.registry.tracking import pipeline_run
        from pcgflow.flows.registry.versions import Registry

        workspace, params = self._workspace, self._params
        _end_dead_runs(workspace)
        if cleans and lack_of_space(workspace, params):
            self._clean()
        if cause := lack_of_space(workspace, params):
            raise PcgflowError(cause)
        stages = Stages(workspace)
        with run_console(workspace, params, self._record.stage_seconds, verbose) as console:
            registry = Registry(workspace)  # One that cannot be used should stop the run before its trainings.
            with pipeline_run(workspace, runtime.flow_run.name, runtime.flow_run.id) as tracked:
                stages.repro(on_line=console.on_line)
                self._step(stages, console, "gate", lambda: self._gate(registry))
                self._publish(tracked)
            if cleans:
                self._step(stages, console, "clean", self._clean)
        return self._lines

    @staticmethod
    def _step(stages: Stages, console: RunConsole, name: str, work: Callable[[], None]) -> None:
        console.begin(name)
        stages.run(name, work)
        console.end()

    def _gate(self, registry: "Registry") -> None:
        from pcgflow.flows.registry.promotion import run_gate
        from pcgflow.flows.upkeep.drift import check_drift

        drift = check_drift(self._workspace, registry, self._params)
        if drift.lines:
            self._record.drift = drift.changes
            publish("drift", drift.lines)
        decisions: list[Decision] = []
        try:
            for task in self._params.train.tasks:
                of_task = run_gate(self._workspace, registry, task, self._params)
                decisions += of_task
                publish(f"promotion-{task}", [line for decision in of_task for line in decision.lines])
        finally:  # A promotion stands, whatever becomes of the next task.
            tell_decisions(self._workspace, decisions, drift.changes)
        self._lines = [*(line for decision in decisions for line in decision.lines), *drift.lines]
        self._record.summary = "; ".join(decision.lines[0] for decision in decisions)
        log.info("%s", "\n".join(self._lines))

    def _publish(self, tracked: "Run") -> None:
        rows = [
            {"task": task, "architecture": name, **{column: _cell(row[column]) for column in _BOARD_COLUMNS}}
            for task, of_task in read_board(self._workspace.leaderboard).items()
            for name, row in of_task.items()
        ]
        create_table_artifact(rows, key="leaderboard", description="Each model's metrics on the test split.")
        tracked.log_lines("decision.txt", self._lines)
        tracked.log_reports(self._workspace)

    def _clean(self) -> None:
        for line in clean(self._workspace, self._params):
            log.log(logging.WARNING if FAILED in line else logging.INFO, "%s", line)


def _end_dead_runs(workspace: Workspace) -> None:
    """The caller holds the workspace, so no other retraining or stage of it is alive."""
    mark_crashed(workspace, lambda flow_name, _: flow_name not in _BESIDE_THE_LOCK)


def _cell(number: str) -> str:
    return f"{float(number):.3g}" if number else ""


def _scheduled_name() -> str:
    return Workspace.at(Path(runtime.flow_run.parameters["folder"])).run_name()


def _tell_of_crash(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """Prefect calls this in the schedule's own process, when that of a run has died."""
    workspace = Workspace.at(Path(flow_run.parameters["folder"]))
    with suppress(PcgflowError), exclusive(workspace):  # If the next run has started, it does this.
        report_if_killed(workspace)


@flow(name=RETRAIN, flow_run_name=_scheduled_name, persist_result=False, on_crashed=[_tell_of_crash])
def scheduled(folder: str) -> None:
    """Retrain the workspace in a folder, in the process that a schedule or a worker starts.

    Deployments stored in Prefect name this function by its module, so it must stay here.
    """
    prepare_environment()
    log_to_stderr()
    send_logs()
    try:
        workspace = Workspace.find(Path(folder))
        with recorded_run(workspace) as record:
            params = load_params(workspace.params)
            announce_upgrade(workspace)
            lines = _Retraining(workspace, params, record).run(verbose=False, cleans=params.retention.on_schedule)
        log.info("%s", "\n".join(lines))
    except Exception as error:
        log.error("The run failed: %s", explain(error))
        raise


def serve_schedule(workspace: Workspace, cron: str, timezone: str, url: str) -> None:
    """Retrain the workspace at the times of a cron line, until stopped."""
    schedule = cron_schedule(cron, timezone)
    with suppress(PcgflowError), exclusive(workspace):  # A run that is at work has done this.
        report_if_killed(workspace)
        _end_dead_runs(workspace)
    log.info("Retraining at '%s' (%s) until stopped. Runs are listed at %s", cron, timezone, url.removesuffix("/api"))
    scheduled.serve(
        name=workspace.tag,
        description=f"Retrains the workspace {workspace.home.name}.",
        schedule=schedule,
        parameters={"folder": str(workspace.home)},
        tags=[workspace.tag],
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
