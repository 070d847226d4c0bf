"""The stage `index`: the manifest, and the check of the data."""

import logging

from pcgflow.common.csv_files import write_csv
from pcgflow.common.files import write_json
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.manifest import read_manifest, write_manifest
from pcgflow.evaluation.data_check import describe_data, summary_lines
from pcgflow.flows.runtime.prefect_runs import publish
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)


def run(workspace: Workspace, params: Params) -> None:
    """Write the manifest, and report what changed in it."""
    manifest, left_out = build_manifest(workspace.root, params.corpora.use, params.index)
    write_manifest(workspace.manifest, manifest)
    write_csv(workspace.reports / "left_out.csv", left_out)

    # What changed depends on this workspace's past, so the report is not one of the stage's outputs.
    last = workspace.state / "last_manifest.parquet"
    report = describe_data(manifest, left_out, read_manifest(last) if last.exists() else None)
    write_json(workspace.reports / "data_check.json", report)
    log.info("\n  ".join(["Data check:", *summary_lines(report)]))
    publish("data-check", summary_lines(report))
    if workspace.root == workspace.home:
        write_manifest(last, manifest)
