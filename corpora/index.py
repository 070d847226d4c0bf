"""Building the manifest: which recordings are used, and in which split."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.label_tables import further_columns
from pcgflow.corpora.manifest import SCHEMA
from pcgflow.corpora.names import ALONE, BUILT_IN_CORPORA, UNKNOWN, is_own, shown_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.params import IndexParams
from pcgflow.corpora.raw import are_withdrawn, read_listing
from pcgflow.corpora.same_audio import map_copies_to_originals
from pcgflow.corpora.splits import (
    FIXED_SPLIT,
    fixed_splits,
    hashed_split,
    join_duplicates,
    splits_of_people,
    stratified_split,
)
from pcgflow.corpora.tasks import label_columns

_ORIGINAL = "original"
"""The column with the digest that a recording shares with its copies. The manifest does not keep it."""


def list_corpus(root: Path, corpus: str) -> pd.DataFrame:
    """Return a corpus's listing, with paths from the workspace `root`."""
    listing = read_listing(root / "data/raw" / corpus)
    return listing.assign(path=[f"data/raw/{corpus}/{file}" for file in listing["file"]])


def build_manifest(
    root: Path, corpora: Collection[str], params: IndexParams, withdrawn: Withdrawn | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the manifest, and the recordings left out of it with an `id` and a `reason`.

    Those who withdrew are in neither, also where an earlier import is checked out.
    """
    kept: list[pd.DataFrame] = []
    left_out: list[tuple[str, str]] = []
    earlier_audio: set[str] = set()
    public = {name: _checked_listing(root, name, params) for name in BUILT_IN_CORPORA if name in corpora}
    folders = sorted(filter(is_own, corpora), key=lambda name: (name != "own", name))
    imports = [_checked_listing(root, name, params) for name in folders]
    own = [staying for rows in imports if len(staying := rows[~are_withdrawn(rows, withdrawn or Withdrawn())])]
    listings = [*public.values(), *([pd.concat(own, ignore_index=True)] if own else [])]
    originals = map_copies_to_originals(root, listings) if own else {}
    listings = [_with_originals(listing, originals) for listing in listings]
    locked_audio = set(listings[-1][_ORIGINAL][_of_people(listings[-1]) == "test"].dropna()) if own else set()
    for place, listing in enumerate(listings):
        reason = listing["error"].astype(object)
        is_copy = listing[_ORIGINAL].isin(earlier_audio)
        reason = reason.mask(reason.isna() & is_copy, "same audio as in another corpus")
        if place < len(public):
            rows, reason = _split_public(listing, reason, params)
            is_tested = rows["group"].isin(rows["group"][rows[_ORIGINAL].isin(locked_audio)].dropna())
            reason = reason.mask(reason.isna() & is_tested, "the person is in the team's test set")
        else:
            rows, reason = _split_own(listing, reason, params)
        kept.append(rows[reason.isna()])
        left_out += zip(rows["id"][reason.notna()], reason.dropna(), strict=True)
        earlier_audio.update(kept[-1][_ORIGINAL])
    if not any(len(rows) for rows in kept):
        raise PcgflowError("There are no recordings; add some under corpora.own.path, or a corpus to corpora.use.")
    joined = pd.concat([rows for rows in kept if len(rows)], ignore_index=True)
    manifest = joined[list(dict.fromkeys([*SCHEMA.names, *label_columns(joined.columns), *further_columns(joined)]))]
    return manifest, pd.DataFrame(left_out, columns=["id", "reason"])


def _with_originals(rows: pd.DataFrame, originals: dict[str, str]) -> pd.DataFrame:
    digests = rows["audio_digest"]
    return rows.assign(**{_ORIGINAL: digests.map(lambda digest: originals.get(digest, digest)).astype(digests.dtype)})


def _split_public(rows: pd.DataFrame, reason: pd.Series, params: IndexParams) -> tuple[pd.DataFrame, pd.Series]:
    """The rows with their `group` and `split`, and why each is left out, if it is."""
    reason = reason.mask(reason.isna() & rows["group"].isna(), "the person recorded is not known")
    # The split is drawn before copies of other corpora are dropped, so it does not depend on them.
    # It goes by exact digests, so that it is the same with and without a team's recordings.
    known = rows[rows["group"].notna() & rows["error"].isna()]
    groups = join_duplicates(known["group"], known["audio_digest"])
    strata = known["source"].str.cat(known[label_columns(known.columns)].map(str))
    return rows.assign(group=groups, split=stratified_split(groups, strata, params.shares, params.seed)), reason


def _split_own(rows: pd.DataFrame, reason: pd.Series, params: IndexParams) -> tuple[pd.DataFrame, pd.Series]:
    """A patient's split is the team's, or follows from their name alone. Those who share audio are then one group."""
    patients, fixed = _patients(rows), _of_people(rows)
    drawn = hashed_split(patients, params.shares, params.seed).mask(patients.str.startswith(UNKNOWN), "train")
    # The team's val or test set takes the place of the drawn one.
    split = drawn.mask(drawn.isin(fixed.dropna()), "train").mask(fixed.isin(["val", "test"]), fixed).astype(str)
    rows = rows.assign(group=patients, split=split, **({FIXED_SPLIT: fixed} if fixed.notna().any() else {}))
    reason = reason.where(reason.notna(), _conflicts(rows))
    first_folder = rows["corpus"].where(reason.isna()).groupby(rows[_ORIGINAL]).transform("first")
    reason = reason.mask(reason.isna() & (rows["corpus"] != first_folder), "same audio as in another folder")
    kept = rows[reason.isna()]
    return rows.assign(group=join_duplicates(kept["group"], kept[_ORIGINAL])), reason


def _patients(rows: pd.DataFrame) -> pd.Series:
    """Those of different folders who share audio are one person, under the name that the first folder has."""
    stand_in = (
        fixed_splits(rows).isin(["val", "test"]).map({True: ALONE, False: UNKNOWN})
    )  # The team vouches for its split.
    patients = rows["group"].fillna(stand_in + rows["audio_digest"]).fillna(rows["id"]).map(own_group)
    joined = join_duplicates(patients, rows[_ORIGINAL].fillna(rows["id"]))
    is_shared = rows["corpus"].groupby(joined).transform("nunique") > 1
    return patients.mask(is_shared, patients.groupby(joined).transform("first"))


def _of_people(rows: pd.DataFrame) -> pd.Series:
    """The split that the team gave each own recording's person."""
    if FIXED_SPLIT not in rows:
        return fixed_splits(rows)
    groups = join_duplicates(_patients(rows), rows[_ORIGINAL].fillna(rows["id"]))
    return splits_of_people(rows[FIXED_SPLIT], groups, rows["group"].fillna(rows["id"]).map(shown_name))


def _conflicts(rows: pd.DataFrame) -> pd.Series:
    """Why identical own recordings cannot stay. No copy is trusted over another, so all of them go."""
    labels = label_columns(rows.columns)
    distinct = rows.groupby(_ORIGINAL)[["split", *labels]].transform("nunique")
    reason = pd.Series(None, index=rows.index, dtype=object)
    reason = reason.mask(distinct["split"] > 1, "same audio under patients of different splits")
    return reason.mask((distinct[labels] > 1).any(axis=1), "same audio under conflicting labels")


def _checked_listing(root: Path, corpus: str, params: IndexParams) -> pd.DataFrame:
    rows, most = list_corpus(root, corpus), params.max_unreadable
    bad = rows[rows["error"].notna()]
    if len(bad) > most * len(rows):
        listed = some_of([f"{name}: {error}" for name, error in zip(bad["id"], bad["error"], strict=True)], 3)
        raise PcgflowError(
            f"{len(bad)} of the {len(rows)} recordings of {corpus} cannot be read ({listed}); "
            f"mend them, take them out of the folder and its table, or raise index.max_unreadable above {most:g}."
        )
    return rows
