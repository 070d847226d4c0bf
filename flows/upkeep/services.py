"""The checks of `pcgflow doctor` on the services that are configured. Each asks only the address that the user set."""

import os
from collections.abc import Iterator

from pcgflow.common.errors import explain
from pcgflow.flows.upkeep.doctor import Finding
from pcgflow.flows.upkeep.messages import WEBHOOK_VARIABLE, send
from pcgflow.flows.workspace.environment import private_mlflow, tracking_server
from pcgflow.flows.workspace.paths import Workspace


def check_services(workspace: Workspace | None, sends_message: bool) -> Iterator[Finding]:
    """Yield a finding for each that is set: MLflow and its artifacts, DVC's remote, Prefect, Dask, the webhook."""
    checks = {"MLflow": _mlflow, "artifacts": _artifacts, "DVC": _remote, "Prefect": _prefect, "Dask": _dask}
    failed = set()
    for subject, check in checks.items():
        try:
            if (subject != "artifacts" or "MLflow" not in failed) and (found := check(workspace)):
                yield Finding("ok", subject, found)
        except Exception as error:  # Each library has errors of its own.
            failed.add(subject)
            yield Finding("FAILED", subject, explain(error))
    if sends_message:
        problem = send(workspace, ["This is a test message."]) if os.environ.get(WEBHOOK_VARIABLE) else "it is not set"
        text = f"the webhook in {WEBHOOK_VARIABLE} did not take the message ({problem}); check its address"
        yield Finding("FAILED", "webhook", text) if problem else Finding("ok", "webhook", "it took a test message")
    elif os.environ.get(WEBHOOK_VARIABLE):
        yield Finding("note", "webhook", "it is set; `pcgflow doctor --message` sends a test message")


def _mlflow(workspace: Workspace | None) -> str | None:
    from pcgflow.flows.registry.loading import read_registry

    registry = read_registry() if tracking_server() else None
    return f"its registry has models for {len(registry.tasks())} tasks" if registry else None


def _artifacts(workspace: Workspace | None) -> str | None:
    from mlflow.artifacts import list_artifacts

    from pcgflow.flows.registry.loading import read_registry

    registry = read_registry() if tracking_server() else None
    if registry is None:
        return None
    client = registry.client
    experiment = client.get_experiment_by_name(registry.names.experiment) or client.get_experiment("0")
    with private_mlflow():
        list_artifacts(experiment.artifact_location, tracking_uri=client.tracking_uri)
    return f"{experiment.artifact_location} can be read"


def _remote(workspace: Workspace | None) -> str | None:
    from dvc.config import Config

    from pcgflow.common.errors import PcgflowError
    from pcgflow.flows.runtime.dvc import call_dvc, dvc_error

    name = workspace and Config(str(workspace.home / ".dvc"))["core"].get("remote")
    if not workspace or not name:
        return None
    done = call_dvc(workspace, "status", "--cloud")
    if done.returncode:
        raise PcgflowError(f"the remote {name} cannot be read ({dvc_error(done.stderr)}); for S3, see docs/team.md")
    return f"the remote {name} answers" if (workspace.root / "dvc.lock").exists() else f"the remote {name} is set"


def _prefect(workspace: Workspace | None) -> str | None:
    from pcgflow.flows.runtime.configured_prefect import check_configured

    url = os.environ.get("PREFECT_API_URL")
    if url:
        check_configured(url)
    return "the server in PREFECT_API_URL answers" if url else None


def _dask(workspace: Workspace | None) -> str | None:
    if not os.environ.get("PCGFLOW_DASK_SCHEDULER"):
        return None
    from pcgflow.flows.runtime.workers.jobs import cluster_address, cluster_workers

    return f"the scheduler has {len(cluster_workers(str(cluster_address()), wait_seconds=5))} workers"
