"""Whether DVC, MLflow and the other services can be used. `status` and `doctor` both show what `check_services` finds.

Each check does what a run would do, so it fails with the run's sentence. It asks only the address that the user set.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.registry.aliases import read_registry
from pcgflow.registry.champions import find_champions
from pcgflow.upkeep.doctor import Finding
from pcgflow.upkeep.messages import WEBHOOK_VARIABLE, send
from pcgflow.workspace.dvc import check_dvc, check_remote
from pcgflow.workspace.environment import private_mlflow, tracking_server
from pcgflow.workspace.paths import Workspace

Check = Callable[[], str | None]
"""It raises, or returns what it found, or None where that is not worth a line."""
_DEPENDS_ON = {"DVC": "pipeline", "artifacts": "MLflow", "champion": "MLflow"}


def check_services(workspace: Workspace | None, others: Mapping[str, Check]) -> Iterator[Finding]:
    """Yield the findings on DVC and its remote, on MLflow, its artifacts and its champions, and on the `others`."""
    checks: dict[str, Check] = {}
    if workspace:
        checks |= {"pipeline": partial(check_dvc, workspace), "DVC": partial(check_remote, workspace)}
    if workspace or tracking_server():
        home = workspace or Workspace.of_registry()
        checks |= {"MLflow": partial(_mlflow, home), "artifacts": partial(_artifacts, home)}
        checks["champion"] = partial(_champions, home)
    failed: dict[str, str] = {}
    for subject, check in {**checks, **others}.items():
        if _DEPENDS_ON.get(subject) in failed:
            continue
        try:
            with private_mlflow():
                text = check()
        except Exception as error:  # Each library has errors of its own.
            if explain(error) not in failed.values():
                yield Finding("FAILED", subject, explain(error))
            failed[subject] = explain(error)
        else:
            yield from [Finding("ok", subject, text)] if text else []


def _mlflow(workspace: Workspace) -> str | None:
    registry = read_registry(workspace)
    tasks = registry.tasks() if registry else []
    return f"its registry has models for {len(tasks)} tasks" if tracking_server() else None


def _artifacts(workspace: Workspace) -> str | None:
    registry = read_registry(workspace) if tracking_server() else None
    return f"{registry.check_artifacts()} can be read" if registry else None


def _champions(workspace: Workspace) -> None:
    """Raise `PcgflowError` if a champion, or its files, were deleted."""
    faults, registry = [], read_registry(workspace)
    for champion in find_champions(workspace).by_task.values():
        if isinstance(champion, str):
            faults.append(champion)
        elif registry and not registry.has_files(champion):
            faults.append(registry.why_no_files(champion))
    if faults:
        raise PcgflowError(" ".join(faults))


def check_webhook(workspace: Workspace | None, sends_message: bool) -> Iterator[Finding]:
    """Yield whether the webhook is set, or with `sends_message` whether it takes one."""
    if sends_message:
        problem = send(workspace, ["This is a test message."]) if os.environ.get(WEBHOOK_VARIABLE) else "it is not set"
        text = f"the webhook in {WEBHOOK_VARIABLE} did not take the message ({problem}); check its address"
        yield Finding("FAILED", "webhook", text) if problem else Finding("ok", "webhook", "it took a test message")
    elif os.environ.get(WEBHOOK_VARIABLE):
        yield Finding("note", "webhook", "it is set; `pcgflow doctor --message` sends a test message")
