"""The folder of own recordings, which git does not carry, and the last import that stands for it where it is absent."""

import json
import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files, write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.memo import Memo
from pcgflow.common.text import some_of
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.params import OwnParams
from pcgflow.workspace.dvc import locked_stages
from pcgflow.workspace.dvc_cache import restore_output
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.corpora.audio.inputs import Input

log = logging.getLogger(__name__)

_FILES_BESIDE_AUDIO = 3
"""An import has a listing, the states and its origin."""


def own_digest(workspace: Workspace, params: OwnParams) -> str:
    """Return a hash of the own folder.

    One without recordings, as in a clone or on a share that is not mounted, has the hash of the last import.
    """
    folder = params.folder(workspace.home)
    if workspace.restored.exists():
        log.info("This restored workspace keeps its own copy of the recordings, until you delete .pcgflow/restored.")
        return _locked_import(workspace).get("folder", digest({}))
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
    if not (locked := _locked_import(workspace)):
        return origin_on_disk(workspace) if any(workspace.raw("own").glob("audio/*")) else None
    return locked["folder"] if int(locked["files"]) > _FILES_BESIDE_AUDIO else None


def _locked_import(workspace: Workspace) -> dict[str, str]:
    """The hash of the `folder` and the number of `files` that dvc.lock has, if it has an import."""
    if (stage := locked_stages(workspace).get("download@own")) is None:
        return {}
    folder = stage["params"]["data/fingerprints.json"]["download.own"]["folder"]
    return {"folder": folder, "files": stage["outs"][0].get("nfiles", 0)}


def origin_on_disk(workspace: Workspace) -> str | None:
    """Return the hash of the folder that data/raw/own came from, if that is there."""
    file = workspace.raw("own") / "origin.txt"
    return file.read_text(encoding="utf-8") if file.exists() else None


def _seen_digests(workspace: Workspace) -> Memo:
    """Return the hashes that the folder has had in this workspace, as keys."""
    return Memo(workspace.state / "own_digests.json")


def _folder_digest(workspace: Workspace, folder: Path) -> str:
    """A file is read again only when its size, times or inode have changed. The memory of that holds no name."""
    memory = workspace.state / "own_files.json"
    known = json.loads(memory.read_text(encoding="utf-8")) if memory.exists() else {}
    current, contents = {}, {}
    for file in filter(Path.is_file, visible_files(folder)):
        name, status = file.relative_to(folder).as_posix(), file.stat()
        key, stamp = digest(name), [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        if key in known and known[key][0] == stamp:
            current[key] = known[key]
        else:
            current[key] = [stamp, file_digest(file) if os.access(file, os.R_OK) else None]
        contents[name] = current[key][1]
    if current != known:
        by_earlier_release = digest({name: content for name, (_, content) in known.items()})
        _seen_digests(workspace).add({by_earlier_release: True, digest(contents): True})
        write_json(memory, current)
    return digest(contents)


def identified_files(workspace: Workspace, params: OwnParams, known: Collection[str] = ()) -> dict[str, "Input"]:
    """Return the folder's audio, labelled or not, by name and with its patient. If all of it is `known`, none."""
    from pcgflow.corpora.audio.decoding import find_audio
    from pcgflow.corpora.audio.inputs import Input
    from pcgflow.corpora.own.patients import identify

    folder = params.folder(workspace.home)
    files = find_audio(folder) if folder.is_dir() and not workspace.restored.exists() else []
    names = [file_name(file.relative_to(folder)) for file in files]
    if set(names) <= set(known):
        return {}
    inputs = [Input(str(file), file, folder=folder) for file in files]
    table = folder / params.table if params.table else None
    return dict(zip(names, identify(inputs, table, list(params.task_names.values())), strict=True))


def origin_to_import(workspace: Workspace, params: OwnParams) -> str | None:
    """Return the hash of the folder to import. Where it has no recordings, restore the last import and return None."""
    folder, last = params.folder(workspace.home), last_origin(workspace)
    if workspace.restored.exists() and not last:
        return None
    if last and (workspace.restored.exists() or not holds_recordings(folder)):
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
