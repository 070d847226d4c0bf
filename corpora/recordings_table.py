"""The table of labelled recordings, which everything between a folder and a metric starts from.

| column | has |
|---|---|
| `id`, `file` | its name, and where it lies |
| `audio_digest`, `original` | the digest of its audio, and that of the first recording of which it is a copy |
| `patient`, `patient_name` | its person in one spelling, and as the user wrote them if they did |
| `group` | the same for all people who share a recording, at any level, rate or codec |
| `is_unknown` | whether nothing tells which recordings are of one person |
| `source`, `site`, `columns` | where it was recorded, the chest site, and the user's other cells |
| `label`, `has_any` | whether it is positive for the task, and for any task |
| `fixed_split` | the team's own split, of which `test` is locked |
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pcgflow.corpora.audio.copies import find_copies
from pcgflow.corpora.own.account import are_of_unknown_people
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.splits import FIXED_SPLIT, join_duplicates, splits_of_people
from pcgflow.corpora.tasks import task_key


def tabulate_recordings(
    recordings: Sequence[Recording], task: str, digests: Sequence[str], fingerprints: Sequence[str]
) -> pd.DataFrame:
    """Return the table of a folder's readable recordings. A person on two sides of its split is refused."""
    rows = pd.DataFrame({
        "id": [each.name for each in recordings],
        "file": [each.file for each in recordings],
        "audio_digest": digests,
        "original": [digests[place] for place in find_copies(fingerprints)],
        "patient_name": [each.group for each in recordings],
        "is_unknown": are_of_unknown_people(list(recordings)),
        "source": [each.source for each in recordings],
        "site": [each.site for each in recordings],
        "columns": [each.columns for each in recordings],
        "label": [each.labels[task_key(task)] for each in recordings],
        "has_any": [any(each.labels.values()) for each in recordings],
    })  # fmt: skip
    rows["patient"] = ("own/" + rows["patient_name"].fillna("audio-" + rows["original"])).map(own_group)
    rows["group"] = join_duplicates(rows["patient"], rows["original"])
    fixed = pd.Series([each.split for each in recordings], dtype=object)
    rows[FIXED_SPLIT] = splits_of_people(fixed, rows["group"], rows["patient_name"].fillna(rows["id"]))
    return rows


def complete_manifest_rows(rows: pd.DataFrame, root: Path) -> pd.DataFrame:
    """Return rows of a manifest, whose paths start at `root`, with the columns that it does not store."""
    from pcgflow.corpora.label_tables import user_cells  # It needs pyarrow, which a folder does not.

    cells = [dict(row_cells) for row_cells in user_cells(rows)]
    return rows.assign(
        file=[root / path for path in rows["path"]],
        patient=rows["group"],
        patient_name=rows["group"],
        is_unknown=False,
        site=[row_cells.pop("site", None) or None for row_cells in cells],
        columns=cells,
    )


def name_patients(rows: pd.DataFrame) -> pd.Series:
    """Return for each row its person as the user first spelt them, or else their first file."""
    return rows["patient_name"].fillna(rows["id"]).groupby(rows["patient"]).transform("first")
