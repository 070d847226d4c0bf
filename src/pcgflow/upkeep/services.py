"""The checks of `pcgflow doctor` on the services that are configured. Each asks only the address that the user set."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from pcgflow.common.errors import explain
from pcgflow.registry.aliases import read_registry
from pcgflow.upkeep.doctor import Finding
from pcgflow.upkeep.messages import WEBHOOK_VARIABLE, send
from pcgflow.workspace.dvc import dvc_setting, open_repo
from pcgflow.workspace.environment import private_mlflow, tracking_server
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.registry.versions import Registry


def check_services(
    workspace: Workspace | None, sends_message: bool, **others: Callable[[], str | None]
) -> Iterator[Finding]:
    """Yield a finding for each that is set: MLflow and its artifacts, DVC's remote, the `others`, and the webhook."""
    checks: dict[str, Callable[[], str | None]] = {"MLflow": _mlflow, "artifacts": _artifacts}
    checks |= {"DVC": partial(_remote, workspace), **others}
    failed = set()
    for subject, check in checks.items():
        try:
            if (subject != "artifacts" or "MLflow" not in failed) and (text := check()):
                yield Finding("ok", subject, text)
        except Exception as error:  # Each library has errors of its own.
            failed.add(subject)
            yield Finding("FAILED", subject, explain(error))
    if sends_message:
        problem = send(workspace, ["This is a test message."]) if os.environ.get(WEBHOOK_VARIABLE) else "it is not set"
        text = f"the webhook in {WEBHOOK_VARIABLE} did not take the message ({problem}); check its address"
        yield Finding("FAILED", "webhook", text) if problem else Finding("ok", "webhook", "it took a test message")
    elif os.environ.get(WEBHOOK_VARIABLE):
        yield Finding("note", "webhook", "it is set; `pcgflow doctor --message` sends a test message")


def _registry() -> "Registry | None":
    return read_registry(Workspace.of_registry()) if tracking_server() else None


def _mlflow() -> str | None:
    registry = _registry()
    return f"its registry has models for {len(registry.tasks())} tasks" if registry else None


def _artifacts() -> str | None:
    registry = _registry()
    if registry is None:
        return None
    with private_mlflow():
        return f"{registry.check_artifacts()} can be read"


def _remote(workspace: Workspace | None) -> str | None:
    name = workspace and dvc_setting(workspace, "core", "remote")
    if not workspace or not name:
        return None
    with open_repo(workspace) as repo:
        repo.status(cloud=True)
    return f"the remote {name} answers" if (workspace.root / "dvc.lock").exists() else f"the remote {name} is set"
