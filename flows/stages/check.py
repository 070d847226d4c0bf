"""The first stage of every run. It is kept to a second, so it is the one that is no flow."""

from pcgflow.common.files import write_json
from pcgflow.flows.runtime.locks import claim_for_dvc
from pcgflow.flows.workspace.dvc_cache import announce_as_guest
from pcgflow.flows.workspace.fingerprints import check_own_networks, fingerprints
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    """Claim the workspace, check the device and the user's own networks, and write the fingerprints."""
    claim_for_dvc(workspace)
    announce_as_guest(workspace)
    if params.train.device not in ("auto", "cpu"):
        from pcgflow.models.training.device import choose_device

        choose_device(params.train.device)
    check_own_networks(workspace, params.plans().values())
    write_json(workspace.fingerprints, fingerprints(workspace, params))
