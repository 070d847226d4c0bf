"""Telling the recordings that an own folder has lost, as on a share that is still syncing, from those taken out."""

import logging
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.memo import Memo
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.names import local_name
from pcgflow.corpora.own.folder import select_still_listed
from pcgflow.corpora.own.sheets import is_table
from pcgflow.corpora.params import OwnFolder
from pcgflow.corpora.raw import LISTING, read_listing
from pcgflow.workspace.own_folder import count_locked_recordings, last_origin, own_digest
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_MOST_LOST = 0.1
"""A run stops if more than this share of the last import is lost, and more than one recording."""
_SHORTER_BY_S = 0.1
"""Decoders differ by less."""


def check_losses(workspace: Workspace, own: OwnFolder, origin: str, new_import: Path) -> None:
    """Refuse the import of the folder with the hash `origin` if it has lost much of the last one, unless accepted."""
    record = _record(workspace, own)
    tables = sum(is_table(file) and file.is_file() and file.stat().st_size > 0 for file in own.files())
    listing = read_listing(new_import)
    now = _readable(listing)
    if (workspace.raw(own.name) / LISTING).exists():
        before = _readable(read_listing(workspace.raw(own.name)))
        lost = _find_lost(own, before, listing, has_lost_a_table=tables < record.values.get("tables", 0))
        total, count, names = len(before), len(lost), f" ({some_of(lost, 3)})"
        gone = [f"{own.name}/{name}" for name in before.index.difference(now.index)]
    else:  # A new clone has only the number in dvc.lock.
        total = count_locked_recordings(workspace, own)
        count, names, gone = total - len(now), "", []
    is_accepted = origin in (record.values.get("accepted"), last_origin(workspace, own))
    if count > max(1, _MOST_LOST * total) and not is_accepted:
        raise PcgflowError(
            f"{count:,} of the {total:,} recordings last imported from {own.path} are missing, unreadable or cut "
            f"short{names}, as on a share that is still syncing; bring them back, or go on without them by "
            f"`pcgflow drop {own.name} --missing`."
        )
    if gone:
        log.warning("%d recordings are gone since the last import: %s.", len(gone), printable(some_of(gone)))
    record.add({"tables": tables})


def accept_losses(workspace: Workspace, own: OwnFolder) -> None:
    """Let a run import the folder as it is now, whatever it has lost. That holds until the folder changes."""
    _record(workspace, own).add({"accepted": own_digest(workspace, own)})


def _record(workspace: Workspace, own: OwnFolder) -> Memo:
    return Memo(workspace.state / f"{own.name}_import.json")


def _readable(listing: pd.DataFrame) -> pd.DataFrame:
    rows = listing.dropna(subset="file")
    return rows.set_index(pd.Index([local_name(name) for name in rows["id"]], dtype=object))


def _find_lost(own: OwnFolder, before: pd.DataFrame, listing: pd.DataFrame, has_lost_a_table: bool) -> list[str]:
    """A recording is not lost if it has a new name, or if the user has taken its row or its label away."""
    now = _readable(listing)
    under_new_names = now["audio_digest"][~now.index.isin(before.index)]
    before = before[~before["audio_digest"].isin(under_new_names)]
    is_cut = now["seconds"].reindex(before.index) < before["seconds"] - _SHORTER_BY_S
    absent = set(before.index.difference(now.index))
    if absent and not has_lost_a_table:  # Otherwise their rows may have gone with it.
        unreadable = absent.intersection(map(local_name, listing["id"]))
        absent = unreadable | select_still_listed(own, absent - unreadable)
    return sorted([*before.index[is_cut], *absent])
