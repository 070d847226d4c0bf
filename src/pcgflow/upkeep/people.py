"""Who is meant by a patient's ID, and which recordings are theirs."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.names import ALONE, local_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.params import OwnFolder
from pcgflow.models.inference.seen import Seen
from pcgflow.upkeep.withdrawals import imported_rows
from pcgflow.workspace.own_folder import identified_files
from pcgflow.workspace.paths import Workspace

COLUMNS = ["id", "group", "file", "audio_digest"]
"""Those of a listing that tell whose each file is."""


def _have_patients(rows: pd.DataFrame) -> pd.Series:
    return ~rows["group"].fillna(ALONE).astype(str).str.startswith(ALONE)


def are_of(rows: pd.DataFrame, *patients: str) -> pd.Series:
    """Return which rows are those of patients such as `own/P7`. A recording without one goes by its file's name."""
    has_id = rows["group"].map(own_group, na_action="ignore").isin(list(map(own_group, patients)))
    return has_id | (~_have_patients(rows) & rows["id"].isin(patients))


def with_folder(patient: str, rows: pd.DataFrame, scopes: Mapping[str, str]) -> str:
    """Return an ID as listings have it, such as `south/P7`. `scopes` has the `id_scope` of each folder.

    Without a folder, it must be an ID that only one of them has among `rows`.
    """
    known = {name.partition("/")[0]: name.partition("/")[0] for name in rows["id"]} | dict(scopes)
    folder, _, rest = patient.partition("/")
    readings = [f"{name}/{patient}" for name in known]
    if rest and folder in known:
        readings = [patient, f"{known[folder]}/{rest}"]
    there = sorted({reading for reading in readings if are_of(rows, reading).any()})
    if len(there) > 1:
        raise PcgflowError(f"Several folders have a patient {patient}; write {' or '.join(there)}.")
    if not there and are_of(rows, f"own/{patient}").any():  # The slash is a part of the ID.
        return f"own/{patient}"
    return there[0] if there else readings[-1] if rest and folder in known else f"own/{patient}"


@dataclass(frozen=True)
class People:
    """Those who withdraw."""

    ids: list[str]
    rows: pd.DataFrame
    """Their recordings, and all others with the same audio."""
    moved: pd.DataFrame
    """The recordings that were once listed as theirs, and are someone else's today."""
    listed: set[str]
    """Those of the IDs that a listing or a folder has."""
    in_folders: set[str]
    """The `id` of each of their recordings that a folder of the team still has."""

    @cached_property
    def file_names(self) -> set[str]:
        """The `id` of each of their recordings."""
        return set(self.rows["id"])

    @cached_property
    def audio(self) -> set[str]:
        """The digests of their recordings."""
        return set(self.rows["audio_digest"].dropna())

    @property
    def others_with_their_audio(self) -> list[str]:
        """The other patients under whom one of their recordings is listed."""
        return sorted(set(self.rows["group"][_have_patients(self.rows) & ~are_of(self.rows, *self.ids)]))

    def are_in(self, table: pd.DataFrame) -> pd.Series:
        """Return which rows of a table with the `COLUMNS` are about them. A name counts where there is no audio."""
        by_name = table["audio_digest"].isna() & table["id"].isin(self.file_names)
        return are_of(table, *self.ids) | table["audio_digest"].isin(self.audio) | by_name

    def have_taught(self, seen: Seen) -> bool:
        """Return whether a model has learnt from them."""
        return any(seen.has(name_hash(name)) for name in (*map(own_group, self.ids), *self.audio))

    def in_prose(self) -> re.Pattern[str]:
        """Return a pattern for wherever a log or a person may name them or their files. It spares decimal numbers."""
        groups = set(map(own_group, self.ids))
        spelt = [group for group in self.rows["group"].dropna() if own_group(group) in groups]
        words = set(map(local_name, (*self.ids, *groups, *spelt, *self.file_names)))
        forms = sorted({form for word in words for form in (word, json.dumps(word)[1:-1])}, key=len, reverse=True)
        names = "|".join(map(re.escape, forms))
        return re.compile(rf"(?<![^\W_])(?<!\d\.)(?:{names})(?![^\W_])(?!\.\d)", re.IGNORECASE)


def find_people(workspace: Workspace, folders: Sequence[OwnFolder], given: Sequence[str], past: pd.DataFrame) -> People:
    """Return the people with these IDs. `past` has every recording that was ever imported.

    The team's tables say who has each recording today. Where they do not, the last import does.
    """
    inputs, groups = {}, []
    for own in folders:
        with suppress(PcgflowError):  # A mistake in the label table must not hold up a withdrawal.
            for name, each in identified_files(workspace, own).items():
                inputs[f"{own.name}/{name}"] = each
                groups.append(each.patient and f"{own.id_scope}/{each.patient}")
    here = pd.DataFrame({"id": list(inputs), "group": groups, "file": None, "audio_digest": None}, dtype=object)
    known = pd.concat([past, here], ignore_index=True)
    ids = [with_folder(patient, known, {own.name: own.id_scope for own in folders}) for patient in given]

    here = here[here["id"].isin(known["id"][are_of(known, *ids)])].copy()
    for place, name in here["id"].items():  # A name may have been given to other audio since.
        with suppress(PcgflowError):
            here.loc[place, "audio_digest"] = inputs[name].read().digest
    imported = imported_rows(workspace).reindex(columns=COLUMNS).astype(object)
    today = pd.concat([imported[~imported["id"].isin(here["id"][here["group"].notna()])], here], ignore_index=True)

    rows = pd.concat([past, today], ignore_index=True)
    is_theirs = are_of(rows, *ids)
    earlier_audio = set(rows["audio_digest"][is_theirs].dropna()) - set(today["audio_digest"][are_of(today, *ids)])
    moved = today[_have_patients(today) & today["audio_digest"].isin(earlier_audio)]
    is_theirs &= ~rows["audio_digest"].isin(moved["audio_digest"])
    rows = rows[is_theirs | rows["audio_digest"].isin(rows["audio_digest"][is_theirs].dropna())]
    listed = {patient for patient in ids if are_of(known, patient).any()}
    return People(ids, rows, moved, listed, set(rows["id"]) & inputs.keys())
