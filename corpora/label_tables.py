"""Parquet tables with a column of labels for each task, in which a missing value is no label."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pcgflow.common.tables import read_frame, write_frame
from pcgflow.corpora.names import is_own
from pcgflow.corpora.splits import FIXED_SPLIT
from pcgflow.corpora.tasks import BUILT_IN, label_columns

FORMAT = 4
"""Format 3 lacks a team's split and further folders, 2 also its other columns, and 1 also its tasks. The lowest that
will do is written."""
USER_COLUMN = "column:"
"""What the name of each of the user's columns starts with."""
LABELS_FROM = "labels_from"
"""The column that names, as a JSON list, those of the user's that the labels came from."""


def user_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the user's columns in a listing or manifest, without `LABELS_FROM`."""
    return [name for name in table.columns if name.startswith(USER_COLUMN)]


def further_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the user's columns, and of `LABELS_FROM` and `FIXED_SPLIT` if the table has them."""
    return [*user_columns(table), *table.columns.intersection([LABELS_FROM, FIXED_SPLIT])]


def user_cells(table: pd.DataFrame) -> list[dict[str, str]]:
    """Return each row's cells in the user's columns, under the user's names."""
    names = [name for name in user_columns(table) if table[name].notna().any()]
    cells = table[names].fillna("").rename(columns=lambda name: name.removeprefix(USER_COLUMN))
    return cells.to_dict("records") if names else [{}] * len(table)


def write_labelled(path: Path, table: pd.DataFrame, schema: pa.Schema) -> None:
    """Write the columns of `schema`, and after them those of a team's own tasks and the user's other ones."""
    columns = label_columns(table.columns)
    task_fields = [pa.field(name, pa.bool_()) for name in columns if name not in BUILT_IN]
    others = [pa.field(name, pa.string()) for name in further_columns(table)]
    has_further_folders = any(is_own(corpus) and corpus != "own" for corpus in set(table.get("corpus", ())))
    about = {
        "format": FORMAT if FIXED_SPLIT in table or has_further_folders else 3 if others else 2 if task_fields else 1
    }
    write_frame(path, table, pa.schema([*schema, *task_fields, *others]), about, nullable_booleans=columns)


def read_labelled(path: Path) -> pd.DataFrame:
    """Read what `write_labelled` wrote."""
    table = read_frame(path, FORMAT)
    return table.astype(dict.fromkeys(label_columns(table.columns), "boolean"))
