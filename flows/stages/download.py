"""The stage `download`: one corpus into `data/raw/`."""

import logging
from functools import partial
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files
from pcgflow.common.text import some_of
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.raw import read_listing
from pcgflow.flows.runtime.workers.jobs import run_with_retries
from pcgflow.flows.workspace.dvc_cache import restore_output
from pcgflow.flows.workspace.own_folder import holds_recordings, last_origin, origin_on_disk, own_digest, seen_digests
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace

log = logging.getLogger(__name__)


def run(workspace: Workspace, params: Params, corpus: str) -> None:
    """Download, generate or copy a corpus. Call this inside a flow."""
    origin = None
    if corpus == "own":
        folder, last = params.corpora.own.folder(workspace.home), last_origin(workspace)
        if last and not holds_recordings(folder):
            _restore_import(workspace, folder, last)
            return
        origin = own_digest(workspace, params.corpora.own)
        # A folder outside the workspace is the whole team's. One inside it starts empty in each clone.
        if last and last not in (origin, *seen_digests(workspace).values) and folder.is_relative_to(workspace.home):
            _restore_import(workspace, folder, last)
            _refuse_partial_folder(workspace, folder)
    work = partial(import_corpus, corpus, params.corpora, workspace.home, workspace.raw(corpus), origin)
    run_with_retries(f"get {corpus}", work)


def _restore_import(workspace: Workspace, folder: Path, origin: str) -> None:
    """`dvc repro --pull` fetches only for stages that it skips, and never over an older copy."""
    if origin_on_disk(workspace) == origin:
        return
    log.info("Fetching the own recordings that dvc.lock names.")
    try:
        restore_output(workspace, workspace.raw("own"))
    except PcgflowError as error:
        raise PcgflowError(
            f"dvc.lock names own recordings that are not all in {folder}, and {error}; run `dvc push` where they were "
            "imported, or copy that whole folder here, or delete dvc.lock to go on without them."
        ) from None


def _refuse_partial_folder(workspace: Workspace, folder: Path) -> None:
    """A recording counts as deleted only from a folder that once had it."""
    imported = read_listing(workspace.raw("own")).dropna(subset="file")["id"].str.removeprefix("own/")
    here = {file_name(file.relative_to(folder)) for file in visible_files(folder)}
    if absent := sorted(set(imported) - here):
        raise PcgflowError(
            f"{folder} lacks {len(absent)} of the {len(imported)} recordings that were imported in another clone "
            f"({some_of(absent, 3)}); copy them here with their labels, or delete dvc.lock and data/raw/own to go on "
            "without them."
        )
