"""The first stage of every run. It is kept to a second, so it is the one that is no flow."""

import logging
from contextlib import suppress

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.workspace.dvc_cache import announce_as_guest
from pcgflow.workspace.fingerprints import check_custom_networks, fingerprints
from pcgflow.workspace.locks import claim_for_dvc
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import show_commits_to_dvc
from pcgflow.workspace.stage_outputs import keep_lock
from pcgflow.workspace.withdrawals import keep_withdrawn

log = logging.getLogger(__name__)


def check(workspace: Workspace) -> None:
    """Claim the workspace, update its records, check the device and the custom networks, and write the fingerprints."""
    params = load_params(workspace.params)
    for name in sorted(params.corpora.folders.keys() - {"own", *params.corpora.use}):
        log.warning("corpora.%s is left out, since corpora.use lacks it.", name)
    claim_for_dvc(workspace)
    announce_as_guest(workspace)
    keep_lock(workspace)
    keep_withdrawn(workspace, Withdrawn())
    with suppress(PcgflowError, OSError):  # A run that cannot use git says so when it records itself.
        show_commits_to_dvc(workspace)
    if params.train.device not in ("auto", "cpu"):
        from pcgflow.models.training.device import choose_device

        choose_device(params.train.device)
    check_custom_networks(workspace, [plan for plan in params.plans().values() if not plan.functions])
    write_json(workspace.fingerprints, fingerprints(workspace, params))
