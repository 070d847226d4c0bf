"""The first stage of every run. It is kept to a second, so it is the one that is no flow."""

from pcgflow.corpora.storage import write_json
from pcgflow.flows.exclusive import claim_for_dvc
from pcgflow.flows.fingerprints import fingerprints
from pcgflow.flows.params import Params
from pcgflow.flows.workspace import Workspace


def run(workspace: Workspace, params: Params) -> None:
    claim_for_dvc(workspace)
    if params.train.device not in ("auto", "cpu"):
        from pcgflow.models.device import choose_device

        choose_device(params.train.device)
    write_json(workspace.fingerprints, fingerprints(workspace, params))
