"""The stage `index`: the manifest, and the check of the data."""

import logging

import pandas as pd
from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.csv_files import write_csv
from pcgflow.common.files import write_bytes, write_json
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.manifest import read_manifest, write_manifest
from pcgflow.corpora.params import IndexParams
from pcgflow.evaluation.data_check import changed_test_set, describe_data, summary_lines
from pcgflow.flows.runs import publish
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.withdrawals import read_withdrawn

log = logging.getLogger(__name__)

_LAST_MANIFEST = "last_manifest.parquet"


@flow(name="pcgflow-index", flow_run_name="index", persist_result=False)
def index(workspace: Workspace, corpora: list[str], settings: IndexParams) -> None:
    """Write the manifest, and report what changed in it."""
    manifest, left_out = split_recordings(workspace, corpora, settings)
    check_data(workspace, manifest, left_out)


@task(cache_policy=NO_CACHE)
def split_recordings(workspace: Workspace, corpora: list[str], settings: IndexParams) -> tuple[pd.DataFrame, ...]:
    """Write and return the manifest, and the recordings that are left out of it."""
    manifest, left_out = build_manifest(workspace.root, corpora, settings, read_withdrawn(workspace))
    write_manifest(workspace.manifest, manifest)
    write_csv(workspace.reports / "left_out.csv", left_out)
    return manifest, left_out


@task(cache_policy=NO_CACHE)
def check_data(workspace: Workspace, manifest: pd.DataFrame, left_out: pd.DataFrame) -> None:
    """Report what changed. That depends on this workspace's past, so it is not one of the stage's outputs."""
    last = workspace.state / _LAST_MANIFEST
    report = describe_data(manifest, left_out, read_manifest(last) if last.exists() else None)
    write_json(workspace.reports / "data_check.json", report)
    log.info("\n  ".join(["Data check:", *summary_lines(report)]))
    if warning := changed_test_set(report):
        log.warning("%s", warning)
    publish("data-check", summary_lines(report))
    if workspace.root == workspace.home:
        write_bytes(last, workspace.manifest.read_bytes())


def check_restored_data(workspace: Workspace) -> None:
    """Check the data if DVC has taken the manifest from its cache, and so has not run this stage."""
    last, left_out = workspace.state / _LAST_MANIFEST, workspace.reports / "left_out.csv"
    if last.exists() and left_out.exists() and last.read_bytes() != workspace.manifest.read_bytes():
        check_data(workspace, read_manifest(workspace.manifest), pd.read_csv(left_out, dtype=str))
