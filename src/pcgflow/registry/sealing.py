"""Migrating what earlier releases put into the registry, so that it gives no patient's ID away."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

from mlflow.artifacts import download_artifacts
from mlflow.entities import ViewType
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.manifest import read_manifest
from pcgflow.models.inference.seen import FILE
from pcgflow.models.training.start import seen_by
from pcgflow.registry.pruning import all_pages, is_ours
from pcgflow.registry.result import Version
from pcgflow.registry.tracking import ANONYMOUS_TAG, PARENT_TAG
from pcgflow.registry.versions import Registry
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_IN_PLACE_OF_A_REPORT = "<!doctype html><p>This report named patients, so only DVC keeps it.</p>\n"


def _sealed_tag(workspace: Workspace, registry: Registry) -> str:
    """Return the experiment's tag that says that this workspace has nothing left to migrate there."""
    return f"pcgflow_sealed.{workspace.tag}.{registry.names.prefix}"


def is_sealed(workspace: Workspace, registry: Registry) -> bool:
    """Return whether `seal_registry` has finished for this workspace and this registry."""
    return _sealed_tag(workspace, registry) in registry.client.get_experiment(registry.experiment).tags


def seal_registry(workspace: Workspace, registry: Registry) -> None:
    """Put a key on the hashes in old versions, and replace the old reports that name own patients, each once."""
    try:
        has_manifest = workspace.manifest.exists()
        for version in registry.trained_versions() if has_manifest else ():
            is_open = version.learnt_from_own and not version.flag("sealed")
            if is_open and registry.has_files(version):
                _seal_version(workspace, registry, version)
        _replace_reports(workspace, registry)
        if has_manifest and registry.client.get_experiment(registry.experiment).lifecycle_stage == "active":
            registry.client.set_experiment_tag(registry.experiment, _sealed_tag(workspace, registry), "true")
    except MlflowException as error:
        raise PcgflowError(f"Old versions or reports in the registry may give IDs away: {explain(error)}") from error


def _seal_version(workspace: Workspace, registry: Registry, version: Version) -> None:
    run_id = str(version.run_id)
    with registry.unchecked_files(version) as folder, TemporaryDirectory() as scratch:
        seen_by(folder / "model", read_manifest(workspace.manifest)).save(Path(scratch))
        registry.client.log_artifact(run_id, str(Path(scratch, FILE)), "model/artifacts/model")
        if (folder / "seen.json").exists():
            registry.client.log_text(run_id, "[]", "model/artifacts/seen.json")
    registry.tag(version, sealed="true")
    log.info("%s no longer lets a stranger test a patient's ID.", version.name)


def _replace_reports(workspace: Workspace, registry: Registry) -> None:
    client = registry.client
    # In the workspace's own database, an experiment under an earlier name is its own too.
    earlier = [] if tracking_server() else all_pages(client.search_experiments, ViewType.ALL)
    experiments = {registry.experiment, *(experiment.experiment_id for experiment in earlier)}
    for run in list(all_pages(client.search_runs, sorted(experiments), run_view_type=ViewType.ALL)):
        run_id = run.info.run_id
        if not is_ours(workspace, run) or {ANONYMOUS_TAG, PARENT_TAG} & set(run.data.tags):
            continue
        if "report.html" in [artifact.path for artifact in client.list_artifacts(run_id)]:
            with TemporaryDirectory() as scratch:
                address = f"{run.info.artifact_uri}/report.html"
                if b"own/" in Path(download_artifacts(address, None, None, scratch, client.tracking_uri)).read_bytes():
                    client.log_text(run_id, _IN_PLACE_OF_A_REPORT, "report.html")
        if run.info.lifecycle_stage == "active":  # A deleted run keeps its artifacts, and takes no tag.
            client.set_tag(run_id, ANONYMOUS_TAG, "true")
