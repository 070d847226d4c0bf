"""A withdrawal in the registry: its record for other clones, and what has to go from MLflow."""

import os
import re
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from mlflow.artifacts import download_artifacts
from mlflow.entities import Run, ViewType
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from pcgflow.common.buckets import erase_versions
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.registry.pruning import all_pages
from pcgflow.registry.result import HISTORY, Version
from pcgflow.registry.versions import Registry
from pcgflow.workspace.paths import Workspace

BLANK = "[withdrawn]"
_NAME_TAG, _PREFIX_TAG = "pcgflow_withdrawal", "pcgflow_prefix"
_RECORD = "withdrawn.json"


def _record_runs(registry: Registry) -> dict[str, Run]:
    """A withdrawal is the one artifact of a run of its own, and holds even if someone deletes that run."""
    query = f"tags.{_PREFIX_TAG} = '{registry.names.prefix}' and attributes.status = 'FINISHED'"
    runs = all_pages(registry.client.search_runs, [registry.experiment], query, ViewType.ALL)
    return {run.data.tags[_NAME_TAG]: run for run in runs}


def withdrawn_in_registry(registry: Registry, known: Collection[str] = ()) -> Withdrawn:
    """Return the withdrawals that any clone has left in the registry, but for those whose names are `known`."""
    withdrawn = Withdrawn()
    for name, run in _record_runs(registry).items():
        if name not in known:
            with TemporaryDirectory() as scratch:
                address = f"{run.info.artifact_uri}/{_RECORD}"
                file = download_artifacts(address, dst_path=scratch, tracking_uri=registry.client.tracking_uri)
                withdrawn |= Withdrawn.read(Path(file))
    return withdrawn


def share_in_registry(registry: Registry, withdrawn: Withdrawn) -> None:
    """Leave each withdrawal in the registry, with its key hidden."""
    client = registry.client
    for name in withdrawn.by_name.keys() - _record_runs(registry):
        tags = {_NAME_TAG: name, _PREFIX_TAG: registry.names.prefix}
        run_id = client.create_run(registry.experiment, tags=tags, run_name="withdrawal").info.run_id
        client.log_text(run_id, Withdrawn.of([withdrawn.by_name[name]]).as_text(), _RECORD)
        client.set_terminated(run_id)


def barred_with_weights(registry: Registry) -> list[Version]:
    """Return the versions that learnt from a person who withdrew, and whose files are still there."""
    return [version for version in registry.all_versions() if not version.may_serve() and registry.has_files(version)]


def delete_barred_weights(registry: Registry) -> None:
    """Delete the files of every barred version, and look again. Its tags stay, so that it can say why."""
    client = registry.client
    for version in barred_with_weights(registry):
        address = client.get_run(str(version.run_id)).info.artifact_uri
        get_artifact_repository(address, client.tracking_uri).delete_artifacts("model")
    for version in (version for version in registry.all_versions() if not version.may_serve()):
        address = urlsplit(client.get_run(str(version.run_id)).info.artifact_uri)
        if address.scheme == "s3":
            from s3fs import S3FileSystem

            s3 = S3FileSystem(endpoint_url=os.environ.get("MLFLOW_S3_ENDPOINT_URL"))
            erase_versions(s3, f"{address.netloc}{address.path}/model")
    if left := barred_with_weights(registry):
        raise PcgflowError(f"MLflow still has the files of {left[0].name}; have its admin delete them.")


def reasons_naming(registry: Registry, names: re.Pattern[str]) -> Iterator[tuple[Version, dict[str, str]]]:
    """Yield each version whose reasons, as a person typed them, match, with those tags blanked."""
    for version in registry.all_versions():
        blanked = {}
        for tag, text in version.tags.items():
            if tag.startswith(HISTORY):
                decision, colon, reasons = text.partition(": ")
                if not decision.endswith(" by the gate"):
                    blanked[tag] = decision + colon + names.sub(BLANK, reasons)
            elif tag == "decision_reasons" and version.tags.get("decided_by") != "the gate":
                blanked[tag] = names.sub(BLANK, text)
        if changed := {tag: text for tag, text in blanked.items() if text != version.tags[tag]}:
            yield version, changed


def compact_database(workspace: Workspace) -> None:
    """Rewrite the workspace's own database, whose free pages keep what was deleted or overwritten."""
    with closing(sqlite3.connect(workspace.database, timeout=60)) as connection:
        connection.execute("VACUUM")
