"""Calling DVC from a flow, so that its stages share that flow's server and lock."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import IO, Any, NamedTuple

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.locks import RUN_VARIABLE
from pcgflow.flows.workspace.paths import Workspace

CALLER_VARIABLE = "PCGFLOW_CALLER"
"""Tells the run of the pipeline that a process works for: the ID of its flow run, or `dvc-` and DVC's identity."""
CALLING_DVC_VARIABLE = "PCGFLOW_DVC"
"""In a stage and its fork, the identity of the process of DVC."""
FAILURE = "failure.txt"
"""In the workspace's state: why the last stage failed, for the flow that called DVC."""

_STAGE_LINE = re.compile(
    r"Running stage '(?P<ran>.+)':|Stage '(?P<skipped>.+)' (didn't change,|is cached -) skipping.*"
)
_READ_BYTES = 2**16


class StageEvent(NamedTuple):
    """DVC has come to a stage, and so is done with the one before."""

    name: str
    runs: bool


def stage_event(line: str) -> StageEvent | None:
    """Return what a line of DVC's output says of a stage, if anything."""
    match = _STAGE_LINE.fullmatch(line.strip())
    return StageEvent(match["ran"] or match["skipped"], bool(match["ran"])) if match else None


def _environment() -> dict[str, str]:
    """Prefect's private variables would make each stage take itself for the calling flow run."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT__") and name != "DVC_ROOT"
    }
    return inherited | {"PYTHONIOENCODING": "utf-8"}


def call_dvc(workspace: Workspace, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run a short command of DVC to its end."""
    return subprocess.run(
        [sys.executable, "-P", "-m", "dvc", *arguments],
        cwd=workspace.root, env=_environment(), stdin=subprocess.DEVNULL, capture_output=True,
        encoding="utf-8", errors="replace",
    )  # fmt: skip


def uses_git(workspace: Workspace) -> bool:
    """Return whether DVC expects a git repository, as it does unless the workspace was made without one."""
    return call_dvc(workspace, "config", "core.no_scm").stdout.strip().lower() != "true"


def dvc_error(output: str) -> str:
    """Return the first line of the error in DVC's output."""
    return output.partition("ERROR:")[2].strip().partition("\n")[0] or "see its output"


def dvc_repro(
    workspace: Workspace, variables: Mapping[str, str], on_line: Callable[[str], None], *targets: str
) -> None:
    """Run `dvc repro`, and raise with the cause that a failed stage left. The caller holds the workspace's lock."""
    failure = workspace.state / FAILURE
    failure.unlink(missing_ok=True)
    errors = ""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "dvc", "repro", *targets],
        cwd=workspace.root, env=_environment() | {RUN_VARIABLE: processes.myself(), **variables},
        stdin=subprocess.DEVNULL, bufsize=0, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as dvc:  # fmt: skip
        try:
            assert dvc.stdout is not None
            for line in _lines(dvc.stdout):
                on_line(line)
                if line.startswith("ERROR:"):
                    errors += f"{line}\n"
            dvc.wait()
        except BaseException:
            processes.stop_family(dvc.pid)
            raise
    if dvc.returncode:
        cause = failure.read_text(encoding="utf-8") if failure.exists() else ""
        raise PcgflowError(cause or f"`dvc repro` ended with status {dvc.returncode}: {dvc_error(errors)}")


def _lines(output: IO[bytes]) -> Iterator[str]:
    """Each state of a progress bar counts as a line. It ends with a bracket, and not with a line break."""
    rest = b""
    while block := output.read(_READ_BYTES):
        *lines, rest = re.split(rb"[\r\n]", rest + block)
        if rest.endswith(b"]") and b"%|" in rest:
            lines, rest = [*lines, rest], b""
        yield from (line.decode(errors="replace") for line in lines if line.strip())
    if rest:
        yield rest.decode(errors="replace")


def stages_to_run(workspace: Workspace, *arguments: str) -> list[str]:
    """Return those of the named stages that `dvc repro` would run now, and not skip or restore from its run cache."""
    done = call_dvc(workspace, "repro", "--dry", "--single-item", *arguments)
    events = [event for event in map(stage_event, (done.stdout + done.stderr).splitlines()) if event]
    skipped = {event.name for event in events if not event.runs}
    return [event.name for event in events if event.name not in skipped]


def changed_stages(workspace: Workspace) -> dict[str, Any] | None:
    """Return what `dvc status` says has changed for each stage, or None if it cannot tell."""
    done = call_dvc(workspace, "status", "--json")
    with suppress(ValueError):
        return None if done.returncode else dict(json.loads(done.stdout))
    return None
