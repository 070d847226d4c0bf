"""What `pcgflow status` says."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from pcgflow.common import processes
from pcgflow.common.errors import explain
from pcgflow.common.files import bytes_in
from pcgflow.common.text import duration, size, some_of
from pcgflow.registry.aliases import all_versions
from pcgflow.registry.champions import find_champions
from pcgflow.registry.result import Version
from pcgflow.upkeep.doctor import Finding
from pcgflow.upkeep.idle import outdated_stages
from pcgflow.upkeep.journal import LastRun, read_last_run
from pcgflow.upkeep.messages import last_failure
from pcgflow.workspace.dvc_cache import cache_folder
from pcgflow.workspace.environment import private_mlflow
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace

_UNKNOWN = "unknown until the fault is mended"
_NEEDS = {"Champion": "MLflow", "Next run": "Prefect", "To rerun": "pipeline"}
"""The subject of the check without which a part cannot be had."""


def status_lines(
    workspace: Workspace, findings: Iterable[Finding], next_run: Callable[[Workspace], datetime | None]
) -> Iterator[tuple[str, str]]:
    """Yield a heading and a text for each line, beginning with the failures among the services' `findings`.

    A part that cannot be had says why, and the others go on.
    """
    faults = {}
    for finding in findings:
        if finding.state == "FAILED":
            faults[finding.subject] = finding.text
            yield "Fault", finding.text
    last = read_last_run(workspace)
    is_running = bool(last and last.outcome == "running" and processes.find(last.process))
    parts = {
        "Champion": lambda: _champions(workspace),
        "Last run": lambda: [_last_run(last, is_running), *(last.drift if last else [])],
        "Next run": lambda: [_next_run(next_run(workspace))],
        "Webhook": lambda: [f"the last message was lost: {lost}"] if (lost := last_failure(workspace)) else [],
        "To rerun": lambda: ["a run is at work" if is_running else _to_rerun(workspace)],
        "Disk": lambda: [_disk(workspace)],
    }
    for heading, part in parts.items():
        try:
            texts = [_UNKNOWN] if _NEEDS.get(heading) in faults else part()
        except Exception as error:  # Each library has errors of its own.
            texts = [_UNKNOWN if explain(error) in faults.values() else f"unknown. {explain(error)}"]
        yield from ((heading, text) for text in texts)


def _moment(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M %Z}"


def _champions(workspace: Workspace) -> list[str]:
    with private_mlflow():
        champions, versions = find_champions(workspace), all_versions(workspace)
    lines = []
    for task in dict.fromkeys([*champions.by_task, *(version.task for version in versions)]):
        champion = champions.by_task.get(task)
        line = f"{champion.name} ({champion.kind})" if isinstance(champion, Version) else f"none for {task}"
        for version in (version for version in versions if version.task == task and "challenger" in version.aliases):
            if version.tags.get("decision") == "awaiting approval":
                line += f"; version {version.number} is awaiting approval"
        lines.append(line)
    return (lines or ["none yet, so the shipped models answer"]) + champions.notes


def _last_run(last: LastRun | None, is_running: bool) -> str:
    if last is None:
        return "none"
    if last.outcome == "running":
        return f"{_moment(last.started)}, {'still running' if is_running else 'crashed: its process is gone'}"
    took = f" after {duration((last.ended - last.started).total_seconds())}" if last.ended else ""
    return f"{_moment(last.started)}, {last.outcome}{took}" + (f": {last.summary}" if last.summary else "")


def _next_run(time: datetime | None) -> str:
    return _moment(time) if time else "none is scheduled; `pcgflow schedule` does that"


def _to_rerun(workspace: Workspace) -> str:
    params = load_params(workspace.params)
    if not workspace.fingerprints.exists():
        return "every stage"
    stages = outdated_stages(workspace, params)
    return f"{some_of(stages)}; then whatever depends on a changed result" if stages else "nothing"


def _disk(workspace: Workspace) -> str:
    parts = {
        "data": bytes_in(workspace.root / "data"),
        "DVC's cache": bytes_in(cache_folder(workspace)),
        "MLflow": bytes_in(workspace.database, workspace.home / "mlartifacts"),
        "Prefect and logs": bytes_in(workspace.state),
    }
    listed = ", ".join(f"{name} {size(count)}" for name, count in parts.items())
    return f"{size(sum(parts.values()))} used ({listed}); {size(shutil.disk_usage(workspace.root).free)} free"
