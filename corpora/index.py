"""Building the manifest: which recordings are used, and in which split."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import some_of
from pcgflow.corpora.manifest import SCHEMA
from pcgflow.corpora.params import CORPORA, IndexParams
from pcgflow.corpora.raw import read_listing
from pcgflow.corpora.splits import hashed_split, join_duplicates, stratified_split
from pcgflow.corpora.tasks import TASKS


def list_corpus(root: Path, corpus: str) -> pd.DataFrame:
    """A corpus's listing, with paths from the workspace `root`."""
    listing = read_listing(root / "data/raw" / corpus)
    return listing.assign(path=[f"data/raw/{corpus}/{file}" for file in listing["file"]])


def build_manifest(root: Path, corpora: Iterable[str], params: IndexParams) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The manifest, and the recordings left out of it with an `id` and a `reason`."""
    kept, left_out, seen = [], list[tuple[str, str]](), set[str]()
    for corpus in [name for name in CORPORA if name in corpora]:
        rows = list_corpus(root, corpus)
        _check_readable(corpus, rows, params.max_unreadable)
        reason = rows["error"].astype(object)
        reason = reason.mask(reason.isna() & rows["audio_digest"].isin(seen), "same audio as in another corpus")
        if corpus == "own":
            rows["group"] = rows["group"].fillna("own/audio-" + rows["audio_digest"])
            rows["split"] = hashed_split(rows["group"].fillna("").map(_person), params.shares, params.seed)
            reason = reason.where(reason.notna(), _conflicts(rows))
        else:
            reason = reason.mask(reason.isna() & rows["group"].isna(), "the person recorded is not known")
            # The split is drawn before copies of other corpora are dropped, so it does not depend on them.
            known = rows[rows["group"].notna() & rows["error"].isna()]
            rows["group"] = groups = join_duplicates(known["group"], known["audio_digest"])
            strata = known["source"] + known["abnormal"].map(str) + known["murmur"].map(str)
            rows["split"] = stratified_split(groups, strata, params.shares, params.seed)
        kept.append(rows[reason.isna()])
        left_out += zip(rows["id"][reason.notna()], reason.dropna(), strict=True)
        seen.update(kept[-1]["audio_digest"])
    if not any(len(rows) for rows in kept):
        raise PcgflowError("There are no recordings; add some under corpora.own.path, or a corpus to corpora.use.")
    manifest = pd.concat([rows[SCHEMA.names] for rows in kept if len(rows)], ignore_index=True)
    return manifest, pd.DataFrame(left_out, columns=["id", "reason"])


def _person(group: str) -> str:
    """One spelling per patient: a spreadsheet that writes 007 as 7, or 1234 as 1,234, must not move that patient."""
    if re.fullmatch(r"own/[1-9]\d{0,2}([,.\s']\d{3})+", group):
        return "own/" + re.sub(r"\D", "", group)
    return re.sub(r"^own/0*(\d+)([.,]0+)?$", r"own/\1", group.casefold())


def _conflicts(rows: pd.DataFrame) -> pd.Series:
    """Why identical own recordings cannot stay. No copy is trusted over another, so all of them go."""
    distinct = rows.groupby("audio_digest")[["split", *TASKS]].transform("nunique")
    reason = pd.Series(None, index=rows.index, dtype=object)
    reason = reason.mask(distinct["split"] > 1, "same audio under patients of different splits")
    return reason.mask((distinct[list(TASKS)] > 1).any(axis=1), "same audio under conflicting labels")


def _check_readable(corpus: str, rows: pd.DataFrame, most: float) -> None:
    bad = rows[rows["error"].notna()]
    if len(bad) > most * len(rows):
        listed = some_of([f"{name}: {error}" for name, error in zip(bad["id"], bad["error"], strict=True)], 3)
        raise PcgflowError(
            f"{len(bad)} of the {len(rows)} recordings of {corpus} cannot be read ({listed}); "
            f"mend them, or raise index.max_unreadable above {most:g}."
        )
