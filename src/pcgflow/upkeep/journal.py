"""The record of a workspace's last run, from which a killed one is found and the next one's time is estimated."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, Field

from pcgflow.common import processes
from pcgflow.common.errors import explain
from pcgflow.common.files import write_text
from pcgflow.upkeep.messages import tell_failure
from pcgflow.workspace.locks import exclusive
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

LAST_RUN = "last_run.json"
_KILLED = "It was killed, or the machine went down. The next run goes on from its finished work."


class LastRun(BaseModel):
    """What is known of a run. Losing it costs nothing but an estimate."""

    started: datetime
    process: str
    ended: datetime | None = None
    outcome: Literal["running", "completed", "failed", "crashed", "stopped"] = "running"
    summary: str = ""
    drift: list[str] = Field(default_factory=list)
    stage_seconds: dict[str, float] = Field(default_factory=dict)
    """How long each stage took when it last ran, in this run or an earlier one."""


_open_runs: ContextVar[dict[Workspace, LastRun]] = ContextVar("open_runs")


def read_last_run(workspace: Workspace) -> LastRun | None:
    """Return the last run, if one is on record."""
    with suppress(OSError, ValueError):
        return LastRun.model_validate_json((workspace.state / LAST_RUN).read_bytes())
    return None


def _write(workspace: Workspace, run: LastRun) -> None:
    with suppress(OSError):  # As on a full disk, which the run itself reports.
        write_text(workspace.state / LAST_RUN, run.model_dump_json(indent=1))


def report_if_killed(workspace: Workspace) -> None:
    """If the last run never ended, record and tell that, once. The caller holds the workspace's lock."""
    last = read_last_run(workspace)
    if last and last.outcome == "running":
        _write(workspace, last.model_copy(update={"outcome": "crashed", "summary": _KILLED}))
        log.warning("The run of %s did not end. %s", f"{last.started.astimezone():%Y-%m-%d %H:%M}", _KILLED)
        tell_failure(workspace, _KILLED)


@contextmanager
def recorded_run(workspace: Workspace) -> Iterator[LastRun]:
    """Hold the workspace for one run, keep its outcome, and tell of its failure. Within one, it is that same run."""
    if run := _open_runs.get({}).get(workspace):
        yield run
        return
    try:
        with exclusive(workspace):
            report_if_killed(workspace)
            run = LastRun(started=datetime.now(UTC), process=processes.myself())
            if last := read_last_run(workspace):
                run.stage_seconds, run.drift = last.stage_seconds, last.drift
            _write(workspace, run)
            opened = _open_runs.set({workspace: run})
            try:
                yield run
                run.outcome = "completed"
            except Exception as error:
                run.outcome, run.summary = "failed", explain(error)
                raise
            except BaseException:
                run.outcome = "stopped"
                raise
            finally:
                _open_runs.reset(opened)
                run.ended = datetime.now(UTC)
                _write(workspace, run)
    except Exception as error:
        tell_failure(workspace, explain(error))
        raise
