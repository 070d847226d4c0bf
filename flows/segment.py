"""The stage `segment`: the segmenter and its scores."""

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.files import write_json
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.segmentation import train_and_score
from pcgflow.features.params import SegmentParams
from pcgflow.workspace.paths import Workspace


@flow(name="pcgflow-segment", flow_run_name="segment", persist_result=False)
def segment(workspace: Workspace, settings: SegmentParams) -> None:
    """Write the segmenter that finds the cardiac cycles for the feature stores."""
    train_segmenter(workspace, settings)


@task(cache_policy=NO_CACHE)
def train_segmenter(workspace: Workspace, settings: SegmentParams) -> None:
    """Train the segmenter, and score it on held-out people."""
    segmenter, scores = train_and_score(workspace.root, read_manifest(workspace.manifest), settings)
    segmenter.save(workspace.segmenter)
    write_json(workspace.reports / "segmenter.json", scores)
