"""A folder of own recordings, which git does not carry, and the last import that stands for it where it is absent."""

import json
import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.memo import Memo
from pcgflow.common.text import some_of
from pcgflow.corpora.names import local_name
from pcgflow.corpora.own.file_names import file_name
from pcgflow.corpora.params import OwnFolder, OwnParams
from pcgflow.workspace.dvc import locked_stages
from pcgflow.workspace.dvc_cache import restore_output
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.corpora.audio.inputs import Input

log = logging.getLogger(__name__)

_FILES_BESIDE_AUDIO = 3
"""An import has a listing, the states and its origin."""


def own_digest(workspace: Workspace, own: OwnFolder) -> str:
    """Return a hash of the own folder.

    In a clone, one without recordings has the hash of the last import. One that has lost them all here is refused.
    """
    if workspace.restored.exists():
        log.info("This restored workspace keeps its own copy of the recordings, until you delete .pcgflow/restored.")
        return _locked_import(workspace, own).get("folder", digest({}))
    if not holds_recordings(own):
        if origin := last_origin(workspace, own):
            if origin in _seen_digests(workspace, own).values:
                raise PcgflowError(
                    f"{own.path} has lost all its recordings, as on a share that is not mounted; bring them back, "
                    f"go on without them by `pcgflow drop {own.name}`, or delete .pcgflow/{own.name}_digests.json to "
                    "keep their last import."
                )
            log.warning(
                "%s has no recordings here, so the last import is used as it was labelled; "
                "`pcgflow drop %s` goes on without it.",
                own.path,
                own.name,
            )
            return origin
        if not own.path.is_dir() and own.params.path != OwnParams().path:
            raise PcgflowError(
                f"corpora.{own.name}.path is {own.params.path}, which is not a folder; create it or mend the path."
            )
    return _folder_digest(workspace, own)


def holds_recordings(own: OwnFolder) -> bool:
    """Return whether there is such a folder, with audio in it."""
    files = own.files()
    if not files:
        return False
    from pcgflow.corpora.audio.decoding import audio_among

    return bool(audio_among(files))


def last_origin(workspace: Workspace, own: OwnFolder) -> str | None:
    """Return the hash of the folder that own recordings were last imported from, or None if there were none.

    dvc.lock knows best: after `git clone` or `git pull`, its copy in data/raw is missing or behind it.
    """
    if not (locked := _locked_import(workspace, own)):
        return origin_on_disk(workspace, own) if any(workspace.raw(own.name).glob("audio/*")) else None
    return locked["folder"] if int(locked["files"]) > _FILES_BESIDE_AUDIO else None


def count_locked_recordings(workspace: Workspace, own: OwnFolder) -> int:
    """Return how many recordings the import in dvc.lock has."""
    return max(0, int(_locked_import(workspace, own).get("files", 0)) - _FILES_BESIDE_AUDIO)


def _locked_import(workspace: Workspace, own: OwnFolder) -> dict[str, str]:
    """The hash of the `folder` and the number of `files` that dvc.lock has, if it has an import."""
    if (stage := locked_stages(workspace).get(f"download@{own.name}")) is None:
        return {}
    folder = stage["params"]["data/fingerprints.json"][f"download.{own.name}"]["folder"]
    return {"folder": folder, "files": stage["outs"][0].get("nfiles", 0)}


def origin_on_disk(workspace: Workspace, own: OwnFolder) -> str | None:
    """Return the hash of the folder that its copy in data/raw came from, if that is there."""
    file = workspace.raw(own.name) / "origin.txt"
    return file.read_text(encoding="utf-8") if file.exists() else None


def _seen_digests(workspace: Workspace, own: OwnFolder) -> Memo:
    """Return the hashes that the folder has had in this workspace, as keys."""
    return Memo(workspace.state / f"{own.name}_digests.json")


def _folder_digest(workspace: Workspace, own: OwnFolder) -> str:
    """A file is read again only when its size, times or inode have changed. The memory of that holds no name."""
    memory = workspace.state / f"{own.name}_files.json"
    known = json.loads(memory.read_text(encoding="utf-8")) if memory.exists() else {}
    current, contents = {}, {}
    names = {file: file.relative_to(own.path).as_posix() for file in own.files()}
    if own.table:  # It may lie outside the folder.
        names.setdefault(own.table, "../table")
    for file in filter(Path.is_file, names):
        name, status = names[file], file.stat()
        key, stamp = digest(name), [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        if key in known and known[key][0] == stamp:
            current[key] = known[key]
        else:
            current[key] = [stamp, file_digest(file) if os.access(file, os.R_OK) else None]
        contents[name] = current[key][1]
    if current != known:
        by_earlier_release = digest({name: content for name, (_, content) in known.items()})
        _seen_digests(workspace, own).add({by_earlier_release: True, digest(contents): True})
        write_json(memory, current)
    return digest(contents)


def identified_files(workspace: Workspace, own: OwnFolder, known: Collection[str] = ()) -> dict[str, "Input"]:
    """Return the folder's audio, labelled or not, by name and with its patient. If all of it is `known`, none."""
    from pcgflow.corpora.audio.decoding import audio_among
    from pcgflow.corpora.audio.signals import other_signals_among
    from pcgflow.corpora.own.patients import identify_in_workspace

    audio = set() if workspace.restored.exists() else audio_among(own.files())
    audio -= other_signals_among(audio)
    files = {file_name(file.relative_to(own.path)): file for file in audio}
    return {} if set(files) <= set(known) else identify_in_workspace(own, files)


def origin_to_import(workspace: Workspace, own: OwnFolder) -> str | None:
    """Return the hash of the folder to import. Where it has no recordings, restore the last import and return None."""
    last = last_origin(workspace, own)
    if workspace.restored.exists() and not last:
        return None
    if last and (workspace.restored.exists() or not holds_recordings(own)):
        _restore_import(workspace, own, last)
        return None
    origin = own_digest(workspace, own)
    # A folder outside the workspace is the whole team's. One inside it starts empty in each clone.
    is_inside = Path(os.path.normpath(own.path)).is_relative_to(workspace.home)
    if last and is_inside and last not in (origin, *_seen_digests(workspace, own).values):
        _restore_import(workspace, own, last)
        _refuse_partial_folder(workspace, own)
    return origin


def _restore_import(workspace: Workspace, own: OwnFolder, origin: str) -> None:
    """`dvc repro --pull` fetches only for stages that it skips, and never over an older copy."""
    if origin_on_disk(workspace, own) == origin:
        return
    log.info("Fetching the own recordings that dvc.lock names.")
    try:
        restore_output(workspace, workspace.raw(own.name))
    except PcgflowError as error:
        raise PcgflowError(
            f"dvc.lock names own recordings that are not all in {own.path}, and {error}; run `dvc push` where they "
            "were imported, or copy that whole folder here, or delete dvc.lock to go on without them."
        ) from None


def _refuse_partial_folder(workspace: Workspace, own: OwnFolder) -> None:
    """A recording counts as deleted only from a folder that once had it."""
    from pcgflow.corpora.raw import read_listing  # The stage `check` has no time for pandas.

    imported = read_listing(workspace.raw(own.name)).dropna(subset="file")["id"].map(local_name)
    here = {file_name(file.relative_to(own.path)) for file in own.files()}
    if absent := sorted(set(imported) - here):
        raise PcgflowError(
            f"{own.path} lacks {len(absent)} of the {len(imported)} recordings that were imported in another clone "
            f"({some_of(absent, 3)}); copy them here with their labels, or delete dvc.lock and "
            f"data/raw/{own.name} to go on without them."
        )
