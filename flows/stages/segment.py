from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.storage import write_json
from pcgflow.evaluation.segmentation import train_and_score
from pcgflow.flows.params import Params
from pcgflow.flows.workspace import Workspace


def run(workspace: Workspace, params: Params) -> None:
    segmenter, scores = train_and_score(workspace.root, read_manifest(workspace.manifest), params.segment)
    segmenter.save(workspace.segmenter)
    write_json(workspace.reports / "segmenter.json", scores)
