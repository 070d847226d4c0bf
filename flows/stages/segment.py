"""The stage `segment`: the segmenter and its scores."""

from pcgflow.common.files import write_json
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.segmentation import train_and_score
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    """Train the segmenter, and score it on held-out people."""
    segmenter, scores = train_and_score(workspace.root, read_manifest(workspace.manifest), params.segment)
    segmenter.save(workspace.segmenter)
    write_json(workspace.reports / "segmenter.json", scores)
