"""The folder of own recordings, which git does not carry, and the last import that stands for it where it is absent."""

import json
import logging
import os
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files, write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.memo import Memo
from pcgflow.common.text import some_of
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.params import OwnParams
from pcgflow.workspace.dvc_cache import restore_output
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.yaml_text import parse_yaml, read_text

log = logging.getLogger(__name__)

_FILES_BESIDE_AUDIO = 3
"""An import has a listing, the states and its origin."""


def own_digest(workspace: Workspace, params: OwnParams) -> str:
    """Return a hash of the own folder.

    One without recordings, as in a clone or on a share that is not mounted, has the hash of the last import.
    """
    folder = params.folder(workspace.home)
    if not holds_recordings(folder):
        if origin := last_origin(workspace):
            log.warning(
                "%s has no recordings here, so the last import is used as it was labelled; "
                "`pcgflow drop own` goes on without it.",
                folder,
            )
            return origin
        if not folder.is_dir() and params.path != OwnParams().path:
            raise PcgflowError(f"corpora.own.path is {params.path}, which is not a folder; create it or mend the path.")
    return _folder_digest(workspace, folder) if folder.is_dir() else digest({})


def holds_recordings(folder: Path) -> bool:
    """Return whether there is such a folder, with audio in it."""
    files = visible_files(folder) if folder.is_dir() else []
    if not files:
        return False
    from pcgflow.corpora.audio.decoding import audio_among

    return bool(audio_among(files))


def last_origin(workspace: Workspace) -> str | None:
    """Return the hash of the folder that own recordings were last imported from, or None if there were none.

    dvc.lock knows best: after `git clone` or `git pull`, data/raw/own is missing or behind it.
    """
    lock = workspace.root / "dvc.lock"
    recorded = parse_yaml(read_text(lock), lock.name) if lock.exists() else None
    stage = (recorded or {}).get("stages", {}).get("download@own")
    if stage is None:
        return origin_on_disk(workspace) if any(workspace.raw("own").glob("audio/*")) else None
    if stage["outs"][0].get("nfiles", 0) <= _FILES_BESIDE_AUDIO:
        return None
    return str(stage["params"]["data/fingerprints.json"]["download.own"]["folder"])


def origin_on_disk(workspace: Workspace) -> str | None:
    """Return the hash of the folder that data/raw/own came from, if that is there."""
    file = workspace.raw("own") / "origin.txt"
    return file.read_text(encoding="utf-8") if file.exists() else None


def _seen_digests(workspace: Workspace) -> Memo:
    """Return the hashes that the folder has had in this workspace, as keys."""
    return Memo(workspace.state / "own_digests.json")


def _folder_digest(workspace: Workspace, folder: Path) -> str:
    """A file is read again only when its size, times or inode have changed."""
    memory = workspace.state / "own_files.json"
    known = json.loads(memory.read_text(encoding="utf-8")) if memory.exists() else {}
    current = {}
    for file in filter(Path.is_file, visible_files(folder)):
        name, status = file.relative_to(folder).as_posix(), file.stat()
        stamp = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        if name in known and known[name][0] == stamp:
            current[name] = known[name]
        else:
            current[name] = [stamp, file_digest(file) if os.access(file, os.R_OK) else None]
    before, now = (digest({name: content for name, (_, content) in files.items()}) for files in (known, current))
    if current != known:
        _seen_digests(workspace).add({before: True})
        write_json(memory, current)
    return now


def origin_to_import(workspace: Workspace, params: OwnParams) -> str | None:
    """Return the hash of the folder to import. Where it has no recordings, restore the last import and return None."""
    folder, last = params.folder(workspace.home), last_origin(workspace)
    if last and not holds_recordings(folder):
        _restore_import(workspace, folder, last)
        return None
    origin = own_digest(workspace, params)
    # A folder outside the workspace is the whole team's. One inside it starts empty in each clone.
    if last and last not in (origin, *_seen_digests(workspace).values) and folder.is_relative_to(workspace.home):
        _restore_import(workspace, folder, last)
        _refuse_partial_folder(workspace, folder)
    return origin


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
    from pcgflow.corpora.raw import read_listing  # The stage `check` has no time for pandas.

    imported = read_listing(workspace.raw("own")).dropna(subset="file")["id"].str.removeprefix("own/")
    here = {file_name(file.relative_to(folder)) for file in visible_files(folder)}
    if absent := sorted(set(imported) - here):
        raise PcgflowError(
            f"{folder} lacks {len(absent)} of the {len(imported)} recordings that were imported in another clone "
            f"({some_of(absent, 3)}); copy them here with their labels, or delete dvc.lock and data/raw/own to go on "
            "without them."
        )
