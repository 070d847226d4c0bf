"""Parquet tables with a column of labels for each task, in which a missing value is no label."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pcgflow.common.tables import read_frame, write_frame
from pcgflow.corpora.tasks import BUILT_IN, label_columns

FORMAT = 2
"""Format 1 has the built-in tasks alone. It is still written where there are no others."""


def write_labelled(path: Path, table: pd.DataFrame, schema: pa.Schema) -> None:
    """Write the columns of `schema`, and after them those of a team's own tasks."""
    columns = label_columns(table.columns)
    own = [pa.field(name, pa.bool_()) for name in columns if name not in BUILT_IN]
    write_frame(path, table, pa.schema([*schema, *own]), {"format": FORMAT if own else 1}, nullable_booleans=columns)


def read_labelled(path: Path) -> pd.DataFrame:
    """Read what `write_labelled` wrote."""
    table = read_frame(path, FORMAT)
    return table.astype(dict.fromkeys(label_columns(table.columns), "boolean"))
