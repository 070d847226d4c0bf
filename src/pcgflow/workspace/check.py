"""The first stage of every run. It is kept to a second, so it is the one that is no flow."""

import logging
from contextlib import suppress

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.workspace.code_hash import hashed_files
from pcgflow.workspace.dvc_cache import announce_as_guest
from pcgflow.workspace.fingerprints import check_custom_networks, fingerprints, user_files
from pcgflow.workspace.locks import claim_for_dvc
from pcgflow.workspace.params import Params, load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import show_commits_to_dvc
from pcgflow.workspace.stage_inputs import Input, keep_inputs, stamp_input
from pcgflow.workspace.stage_outputs import keep_lock
from pcgflow.workspace.withdrawals import keep_withdrawn

log = logging.getLogger(__name__)


def check(workspace: Workspace) -> None:
    """Claim the workspace, update its records, check the device and the custom networks, and write the fingerprints."""
    inputs = [stamp_input(workspace.params)]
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
    inputs += _stamp_users_inputs(workspace, params)
    check_custom_networks(workspace, [plan for plan in params.plans().values() if not plan.functions])
    write_json(workspace.fingerprints, fingerprints(workspace, params))
    inputs += [stamp_input(path, is_users=False) for path in (*sorted(hashed_files), SHIPPED_FOLDER)]
    keep_inputs(workspace, processes.calling_dvc(), inputs)


def _stamp_users_inputs(workspace: Workspace, params: Params) -> list[Input]:
    """Only its import reads a folder of recordings, so more may arrive there during the rest of the run."""
    files = dict.fromkeys(file for plan in params.plans().values() for file in user_files(workspace, plan))
    # `register` commits the files. It may also update a .dvc file in one of the folders.
    inputs = [stamp_input(file, ["featurize", "train", *([] if file.is_dir() else ["register"])]) for file in files]
    for name in params.corpora.used_folders:
        own = params.corpora.own_folder(name, workspace.home)
        inputs += [stamp_input(path, [f"download@{name}"]) for path in (own.path, own.table) if path]
    return inputs
